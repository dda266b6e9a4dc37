"""The preference center. Mail that is already sent links to `/p/` and `/u/`, so those paths never change."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any
from uuid import UUID

from litestar import Controller, post, route
from litestar.params import FromPath

from app.audience.preferences.preferences import Reader
from app.core.inputs import Input, references, whole_number
from app.core.text import languages
from app.models.audience import Status
from app.models.handles import Source
from app.readers import mails, own_data, proposals, signups, unsubscribe_reasons
from app.web.access import Access, needs
from app.web.forms.forms import Form
from app.web.public import fast_path
from app.web.public.reader_pages import ReaderSite, load_reader
from app.web.request_context import Current, RequestContext, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View


class Choices(Input):
    """The topics that are ticked, and those that `was` ticked when shown. A stale page changes only the difference."""

    topic: Annotated[list[UUID], references]
    was: Annotated[list[UUID], references]

    def changes(self) -> dict[UUID, bool]:
        return {tag_id: tag_id in self.topic for tag_id in set(self.topic) ^ set(self.was)}


class Pause(Input):
    months: Annotated[int, whole_number(0, 6)]


class Language(Input):
    language: Annotated[str, languages.validate_language]


class PreferencesController(Controller):
    path = "/p/{token:str}"
    opt = needs(Access.BY_LINK)

    @route(http_method=["GET", "HEAD"], opt={"fast_path": fast_path.preference_center})
    async def show(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        return await _render("preferences", *await load_reader(current, token), token, Form(), form.value("done"))

    @post()
    async def update(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        _, reader = await load_reader(current, token)
        await reader.choose(form.read(Choices).changes())
        return Redirect(f"/p/{token}?done={'kept' if (await reader.status()).is_stopped else 'saved'}")

    @post("/topics/{tag_id:uuid}")
    async def toggle(
        self, current: Current, form: SubmittedForm, token: FromPath[str], tag_id: FromPath[UUID]
    ) -> AnyResponse:
        site, reader = await load_reader(current, token)
        is_chosen = str(tag_id) in form.values("topic")
        await reader.choose({tag_id: is_chosen})
        if (await reader.status()).is_stopped:  # They left after the page was opened, so it is out of date.
            return Redirect(f"/p/{token}?done=kept")
        return await site.view("_saved", is_chosen=is_chosen, reader=reader, token=token, topics=await reader.topics())

    @post("/pause")
    async def pause(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        _, reader = await load_reader(current, token)
        months = form.read(Pause).months
        await reader.pause(months)
        return Redirect(f"/p/{token}" if months else f"/p/{token}?done=resumed")

    @post("/language")
    async def language(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        _, reader = await load_reader(current, token)
        await reader.set_language(form.read(Language).language)
        return Redirect(f"/p/{token}?done=saved")

    @post("/tracking")
    async def tracking(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        _, reader = await load_reader(current, token)
        await reader.allow_tracking(bool(form.value("is_allowed")))
        return Redirect(f"/p/{token}?done=saved")

    @post("/proposals")
    async def propose(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        site, reader = await load_reader(current, token)
        with form:
            await proposals.propose(reader, form.read(proposals.Proposal))
            return Redirect(f"/p/{token}?done=proposed")
        return await _render("preferences", site, reader, token, form)

    @post("/reason")
    async def explain(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        site, reader = await load_reader(current, token)
        with form:
            details = form.read(unsubscribe_reasons.ReasonDetails)
            is_taken = await unsubscribe_reasons.record(reader, details, site.language)
            return Redirect(f"/p/{token}?done={'explained' if is_taken else 'unexplained'}")
        return await _render("preferences", site, reader, token, form)

    @post("/link")
    async def mail_link(self, current: Current, token: FromPath[str]) -> AnyResponse:
        return await _request_mail(own_data.mail_own_link, current, token, "mailed")

    @post("/confirmation")
    async def mail_confirmation(self, current: Current, token: FromPath[str]) -> AnyResponse:
        return await _request_mail(signups.ask_to_confirm, current, token, "confirming")

    @post("/resubscription")
    async def resubscribe(self, current: Current, token: FromPath[str]) -> AnyResponse:
        _, reader = await load_reader(current, token)
        await reader.undo_unsubscribe()
        return Redirect(f"/p/{token}?done=back" if await reader.status() is Status.ACTIVE else f"/p/{token}")


class UnsubscribeController(Controller):
    path = "/u/{token:str}"
    opt = needs(Access.BY_LINK)

    @route(http_method=["GET", "HEAD"])
    async def show(self, current: Current, token: FromPath[str]) -> AnyResponse:
        return await _render("unsubscribe", *await load_reader(current, token), token, Form())

    @post(opt={"fast_path": fast_path.one_click})
    async def create(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        """Any POST unsubscribes. RFC 8058 forbids answering with a redirect."""
        is_one_click = bool(form.value("List-Unsubscribe"))
        site, reader = await load_reader(current, token, Source.ONE_CLICK if is_one_click else Source.PREFERENCE_CENTER)
        await reader.unsubscribe()
        if is_one_click:
            return fast_path.unsubscribed()
        return await _render("unsubscribe", site, reader, token, Form())


async def _request_mail(
    operation: Callable[[Reader, str], Awaitable[None]], current: RequestContext, token: str, done: str
) -> AnyResponse:
    site, reader = await load_reader(current, token)
    with Form() as form:
        await operation(reader, site.language)
        return Redirect(f"/p/{token}?done={done}")
    return await site.view("not_mailed", form=form, token=token)


async def _render(name: str, site: ReaderSite, reader: Reader, token: str, form: Form, done: str = "") -> View:
    """Renders the page `name`, or another if the reader has opted out or bounced. `done` names the notice to show."""
    shared: dict[str, Any] = {"reader": reader, "token": token, "form": form, "done": done}
    reasons = await reader.reasons()
    is_paused = bool(reader.subscriber and reader.subscriber.is_paused)
    # `done` is in the page's address, which may be opened again when it is no longer true.
    if {"back": reasons, "resumed": is_paused, "kept": not reasons, "confirming": not reasons}.get(done):
        shared["done"] = ""
    asked_for = {"mailed": mails.ACCESS, "confirming": mails.CONFIRMATION}.get(done)
    if asked_for and reader.subscriber:
        shared["is_put_off"] = await mails.is_deferred(site.tenant, reader.subscriber, asked_for)
    if any(reason.is_opt_out for reason in reasons):
        may_undo, may_explain = await reader.may_undo(), await unsubscribe_reasons.can_record(reader)
        return await site.view("stopped", status=reasons[0], may_undo=may_undo, may_explain=may_explain, **shared)
    if Status.BOUNCED in reasons:  # The team can lift a bounce, so they must still be able to unsubscribe.
        return await site.view("bounced", topics={}, **shared)
    return await site.view(name, topics=await reader.topics(), **shared)
