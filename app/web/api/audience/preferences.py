"""The preference center as JSON, for a team's own pages. The caller is the reader, who holds a `ReaderToken`."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, TypeAlias

from litestar import Controller, delete, get, put
from litestar.params import FromPath, QueryParameter
from msgspec import Struct, to_builtins

from app.accounts.permissions import Scope
from app.audience.preferences import preferences
from app.audience.preferences.preferences import Reader
from app.audience.preferences.reader_tokens import ReaderToken
from app.audience.tags import tag_references
from app.core import clock
from app.core.errors import DeadLink, Forbidden, NotFound
from app.models.audience import Subscriber, Tag
from app.models.handles import Platform, Source
from app.privacy import erasure, person_export
from app.web.access import Access, needs
from app.web.request_context import CurrentPlatform

Token: TypeAlias = Annotated[str, QueryParameter(description="From `POST /api/v1/subscribers/{subscriber_id}/token`.")]
Object: TypeAlias = dict[str, Any]


class Preferences(Struct):
    subscriber: Object
    subscribed_tags: list[Object]
    available_tags: list[Object]
    data_stored: Object


class TopicChange(Struct):
    success: bool
    tag_id: str
    is_subscribed: bool
    message: str


class DataExport(Struct):
    subscriber: Object
    subscribed_tags: list[Object]
    subscription_history: list[Object]
    metadata: Object
    audit_log: list[Object]
    exported_at: datetime


class Erasure(Struct):
    success: bool
    message: str
    deleted_at: datetime


class PreferenceCenterController(Controller):
    path = "/preference-center"
    tags = ("Preference center",)
    opt = needs(Access.BY_LINK)

    @get()
    async def show(self, platform: CurrentPlatform, token: Token = "") -> Preferences:
        """Get the reader's topics. `available_tags` are the public ones that they do not have."""
        reader, subscriber = await _get_reader(platform, token)
        topics = [topic for group in (await reader.topics()).values() for topic in group]
        return Preferences(
            subscriber=_serialize_subscriber(subscriber),
            subscribed_tags=[_serialize_tag(tag) for tag, is_chosen in topics if is_chosen],
            available_tags=[_serialize_tag(tag) for tag, is_chosen in topics if not is_chosen],
            data_stored=_pick(subscriber, "email", "first_name", "last_name") | {"metadata": subscriber.fields},
        )

    @put("/tags/{tag_id:str}")
    async def join(self, platform: CurrentPlatform, tag_id: FromPath[str], token: Token = "") -> TopicChange:
        """Join a topic."""
        return await _choose(platform, token, tag_id, is_wanted=True)

    @delete("/tags/{tag_id:str}", status_code=200)
    async def leave(self, platform: CurrentPlatform, tag_id: FromPath[str], token: Token = "") -> TopicChange:
        """Leave a topic."""
        return await _choose(platform, token, tag_id, is_wanted=False)

    @get("/data-export")
    async def export(self, platform: CurrentPlatform, token: Token = "") -> DataExport:
        """Export all that is held about the reader. That includes private tags and the team's notes."""
        reader, subscriber = await _get_reader(platform, token)
        held = await person_export.export(reader.tenant, subscriber.email)
        # The SDK takes no further names at the top.
        tags, history, audit, person = map(held.pop, ("tags", "subscription_history", "audit_log", "subscriber"))
        return DataExport(person | held, tags, history, subscriber.fields, audit, clock.now())

    @delete("/account", status_code=200)
    async def erase(self, platform: CurrentPlatform, token: Token = "") -> Erasure:
        """Erase the reader. A hash of the address stays, so that no import can make them active again."""
        reader, subscriber = await _get_reader(platform, token)
        if not ReaderToken.read(platform.settings, token).may_erase:
            raise Forbidden(f"This token was made by a key without the scope {Scope.DELETE_SUBSCRIBERS}.")
        await erasure.erase(reader.tenant, subscriber.email)
        return Erasure(True, "Your data was erased.", clock.now())


async def _get_reader(platform: Platform, token: str) -> tuple[Reader, Subscriber]:
    ReaderToken.read(platform.settings, token)  # The link in a mail is not enough: mail gets forwarded.
    platform.actor = replace(platform.actor, source=Source.PREFERENCE_CENTER)
    with suppress(DeadLink):
        reader = await preferences.get_reader(platform, token)
        if reader.subscriber:
            return reader, reader.subscriber
    raise NotFound("This subscriber no longer exists.")


async def _choose(platform: Platform, token: str, reference: str, *, is_wanted: bool) -> TopicChange:
    reader, _ = await _get_reader(platform, token)
    with suppress(NotFound):
        tag = await tag_references.get(reader.tenant, reference)
        if tag.is_topic:
            await reader.choose({tag.id: is_wanted})
            return TopicChange(True, str(tag.id), is_wanted, f"You {'joined' if is_wanted else 'left'} {tag.label}.")
    raise NotFound("There is no such topic.")  # The same for a private tag, whose name is not the reader's to learn.


def _serialize_subscriber(subscriber: Subscriber) -> Object:
    return _pick(subscriber, "id", "email", "first_name", "last_name", "status", "created_at")


def _serialize_tag(tag: Tag) -> Object:
    return _pick(tag, "id", "name", "description", "category") | {"display_name": tag.label}


def _pick(row: object, *names: str) -> Object:
    return {name: to_builtins(getattr(row, name), enc_hook=str) for name in names}
