"""The reader's pages. Mail that is already sent links to `/p/` and `/u/`, so those paths never change."""

from dataclasses import replace
from typing import Annotated, Any
from uuid import UUID

from litestar import Controller, MediaType, Response, post, route
from litestar.params import FromPath

from app.audience import preferences
from app.audience.preferences import Reader
from app.core.inputs import Input, references
from app.models.handles import Platform, Source
from app.web.access import Access, needs
from app.web.responses import Answer, GoTo, View
from app.web.visit import SentForm, ThePlatform


class Choices(Input):
    """`was` is what the page showed as chosen, so that a stale page changes only what was touched on it."""

    topic: Annotated[list[UUID], references]
    was: Annotated[list[UUID], references]

    def changes(self) -> dict[UUID, bool]:
        return {tag_id: tag_id in self.topic for tag_id in set(self.topic) ^ set(self.was)}


class PreferencesController(Controller):
    path = "/p/{token:str}"

    @route(http_method=["GET", "HEAD"], opt=needs(Access.BY_LINK))
    async def show(self, platform: ThePlatform, form: SentForm, token: FromPath[str]) -> Answer:
        reader = await _reader(platform, token)
        return await _page("show", reader, token, topics=await reader.topics(), done=form.value("done"))

    @post(opt=needs(Access.BY_LINK))
    async def update(self, platform: ThePlatform, form: SentForm, token: FromPath[str]) -> Answer:
        await (await _reader(platform, token)).choose(form.read(Choices).changes())
        return GoTo(f"/p/{token}?done=saved")

    @post("/topics/{tag_id:uuid}", opt=needs(Access.BY_LINK))
    async def toggle(
        self, platform: ThePlatform, form: SentForm, token: FromPath[str], tag_id: FromPath[UUID]
    ) -> Answer:
        is_chosen = str(tag_id) in form.values("topic")
        await (await _reader(platform, token)).choose({tag_id: is_chosen})
        return View("preferences/_saved.html", is_chosen=is_chosen)

    @post("/resubscription", opt=needs(Access.BY_LINK))
    async def resubscribe(self, platform: ThePlatform, token: FromPath[str]) -> Answer:
        await (await _reader(platform, token)).undo_unsubscribe()
        return GoTo(f"/p/{token}?done=back")


class UnsubscribeController(Controller):
    path = "/u/{token:str}"

    @route(http_method=["GET", "HEAD"], opt=needs(Access.BY_LINK))
    async def show(self, platform: ThePlatform, token: FromPath[str]) -> Answer:
        reader = await _reader(platform, token)
        return await _page("unsubscribe", reader, token, topics=await reader.topics())

    @post(opt=needs(Access.BY_LINK))
    async def create(self, platform: ThePlatform, form: SentForm, token: FromPath[str]) -> Answer:
        """Any POST unsubscribes. RFC 8058 forbids answering with a redirect."""
        is_one_click = bool(form.value("List-Unsubscribe"))
        reader = await _reader(platform, token, Source.ONE_CLICK if is_one_click else Source.PREFERENCE_CENTER)
        await reader.unsubscribe()
        if is_one_click:
            return Response("You are unsubscribed.", status_code=200, media_type=MediaType.TEXT)
        return await _page("unsubscribe", reader, token, topics={})


async def _reader(platform: Platform, token: str, source: Source = Source.PREFERENCE_CENTER) -> Reader:
    platform.actor = replace(platform.actor, source=source)
    return await preferences.reader_of(platform, token)


async def _page(name: str, reader: Reader, token: str, **context: Any) -> View:
    status = await reader.status()
    return View(
        f"preferences/{'stopped' if status.is_stopped else name}.html",
        organization=reader.tenant.organization,
        reader=reader,
        status=status,
        token=token,
        **context,
    )
