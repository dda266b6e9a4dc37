"""Subscribers, their tags, and tokens for the preference center."""

from contextlib import suppress
from datetime import datetime
from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import UNSET, Struct, UnsetType, field

from app import events
from app.accounts.permissions import Scope
from app.audience.preferences.reader_tokens import ReaderToken
from app.audience.subscribers import listing, old_domains, subscribers
from app.audience.subscribers.listing import Filter
from app.audience.subscribers.subscribers import SubscriberDetails
from app.audience.tags import tag_references
from app.core.errors import NotFound
from app.core.inputs import BadValue
from app.core.text import addresses
from app.delivery import key_alerts
from app.models import audience
from app.models.audience import Status
from app.models.handles import Tenant
from app.privacy import erasure, person_export
from app.web.access import needs
from app.web.api.bodies import Body, CreateBody, UpdateBody
from app.web.api.parameters import (
    CurrentCaller,
    CurrentWindow,
    Search,
    TagReference,
    TagReferences,
    path_after,
    resolve_tag_id,
)
from app.web.api.resources import Expandable, Listing
from app.web.request_context import AnyRequest, CurrentTenant


class TagBrief(Struct):
    id: str
    name: str
    category: str | None


class Subscriber(Expandable):
    id: str
    email: str
    status: Status
    tags: list[TagBrief]
    metadata: dict[str, Any]
    created_at: datetime
    updated_at: datetime
    first_name: str | UnsetType = UNSET
    last_name: str | UnsetType = UNSET
    status_changed_at: datetime | UnsetType = UNSET
    source: str | UnsetType = UNSET
    locale: str | UnsetType | None = UNSET
    paused_until: datetime | UnsetType | None = UNSET
    resend_contact_id: str | UnsetType | None = UNSET
    reasons: list[Status] | UnsetType = UNSET


class SubscriberTags(Struct):
    subscriber_id: str
    tags: list[TagBrief]
    total: int


class Token(Expandable):
    token: str
    expires_at: datetime
    url: str | UnsetType = UNSET


class NewSubscriber(CreateBody[SubscriberDetails]):
    fields: dict[str, Any] | None = field(default=None, name="metadata")
    status: Status | None = None
    tags: TagReferences | None = None


class SubscriberChange(UpdateBody[SubscriberDetails]):
    fields: dict[str, Any] | None = field(default=None, name="metadata")
    remove_metadata: list[str] | None = None
    status: Status | None = None


class TagsToAdd(Body):
    tag_ids: TagReferences


class SubscribersController(Controller):
    path = "/subscribers"
    tags = ("Subscribers",)

    @get(opt=needs(Scope.READ_SUBSCRIBERS))
    async def index(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        status: FromQuery[Status | None] = None,
        tag: FromQuery[TagReference] = None,
        segment: FromQuery[UUID | None] = None,
        q: Search = "",
    ) -> Listing[Subscriber]:
        """List subscribers. Newest first. `q` finds the starts of words in addresses and names."""
        tag_id = await resolve_tag_id(tenant, tag, "tag")
        matching = await listing.build_query(tenant, Filter(q=q, status=status, tag=tag_id, segment=segment))
        found = await matching.list_slice(tenant, window)
        return Listing(await _serialize_many(tenant, found.rows), found.total, found.cursor)

    @post(opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewSubscriber]) -> Subscriber:
        """Add a subscriber. An unknown tag name makes a private tag. An address that once opted out stays so, and
        that of a reader who erased themselves is refused."""
        details = data.to_input(fields=data.fields or {})
        tags = await tag_references.get_or_create_many(tenant, data.tags or [], "tags")
        subscriber = await subscribers.create(tenant, details, [tag.id for tag in tags], data.status or Status.ACTIVE)
        return await _serialize(tenant, subscriber)

    @get("/by-email/{email:path}", opt=needs(Scope.READ_SUBSCRIBERS))
    async def by_email(self, request: AnyRequest, tenant: CurrentTenant) -> Subscriber:
        """Find a subscriber by address."""
        with suppress(BadValue):
            email = addresses.normalise(path_after(request, "/by-email/"))
            subscriber = await subscribers.find_by_email(tenant, email)
            subscriber = subscriber or await old_domains.find_stand_in(tenant, email)
            if subscriber:
                return await _serialize(tenant, subscriber)
        raise NotFound("No subscriber has this address.")

    @get("/{subscriber_id:uuid}", opt=needs(Scope.READ_SUBSCRIBERS))
    async def show(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> Subscriber:
        """Get a subscriber."""
        return await _serialize(tenant, await tenant.get(audience.Subscriber, subscriber_id))

    @route("/{subscriber_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def update(
        self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], data: JSONBody[SubscriberChange]
    ) -> Subscriber:
        """Change a subscriber. `metadata` is merged. The status `active` undoes an unsubscribe and is audited,
        unless the key or the organization leaves that to readers."""
        subscriber = await tenant.get(audience.Subscriber, subscriber_id, lock=True)
        fields = merge_metadata(subscriber.fields, data.fields, data.remove_metadata)
        details = data.to_input(base=subscriber, fields=fields)
        if data.status:  # First, so that it cannot undo an opt-out of the new address unseen.
            await subscribers.set_status(tenant, subscriber, data.status)
            await key_alerts.send_if_due(tenant)
        await subscribers.update(tenant, subscriber, details)
        return await _serialize(tenant, subscriber)

    @delete("/{subscriber_id:uuid}", opt=needs(Scope.DELETE_SUBSCRIBERS))
    async def destroy(
        self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], erase: FromQuery[bool] = True
    ) -> None:
        """Erase a subscriber. Imports then skip the address, and adding it singly makes it unsubscribed. With
        `erase=false` they are just taken off the list: logs keep their address, and it can be added again."""
        subscriber = await tenant.get(audience.Subscriber, subscriber_id)
        await (erasure.erase(tenant, subscriber.email) if erase else subscribers.delete(tenant, subscriber))

    @get("/{subscriber_id:uuid}/data-export", opt=needs(Scope.READ_SUBSCRIBERS))
    async def export(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> dict[str, Any]:
        """Export all that is held about a subscriber."""
        return await person_export.export(tenant, (await tenant.get(audience.Subscriber, subscriber_id)).email)

    @get("/{subscriber_id:uuid}/tags", opt=needs(Scope.READ_SUBSCRIBERS))
    async def show_tags(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> SubscriberTags:
        """List a subscriber's tags."""
        return await _serialize_tags(tenant, await tenant.get(audience.Subscriber, subscriber_id))

    @post("/{subscriber_id:uuid}/tags", status_code=200, opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def add_tags(
        self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], data: JSONBody[TagsToAdd]
    ) -> SubscriberTags:
        """Add tags to a subscriber. As an act on one person, it puts back a topic that they left, unless the key or
        the organization leaves that to readers."""
        subscriber = await tenant.get(audience.Subscriber, subscriber_id)
        for tag in await tag_references.get_or_create_many(tenant, data.tag_ids, "tag_ids"):
            await subscribers.tag(tenant, subscriber, tag)
        await key_alerts.send_if_due(tenant)
        return await _serialize_tags(tenant, subscriber)

    @delete("/{subscriber_id:uuid}/tags/{tag_id:path}", opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def remove_tag(self, request: AnyRequest, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> None:
        """Take a tag off a subscriber."""
        subscriber = await tenant.get(audience.Subscriber, subscriber_id)
        await subscribers.untag(tenant, subscriber, await tag_references.get(tenant, path_after(request, "/tags/")))

    @post("/{subscriber_id:uuid}/token", status_code=200, opt=needs(Scope.WRITE_SUBSCRIBERS) | {"grants_power": True})
    async def token(self, tenant: CurrentTenant, caller: CurrentCaller, subscriber_id: FromPath[UUID]) -> Token:
        """Make a preference center token. It lasts an hour, can erase only if you have `subscribers:delete`, and can
        undo an opt-out only if you can."""
        subscriber = await tenant.get(audience.Subscriber, subscriber_id)
        may_erase = Scope.DELETE_SUBSCRIBERS in caller.rights.scopes
        granted = ReaderToken(subscriber.id, may_erase, may_undo_opt_outs=tenant.actor.may_undo_opt_outs)
        token, expires_at = granted.issue(tenant.settings)
        events.audit(tenant, "subscriber.token_issued", subscriber)
        return Token(token, expires_at, f"{tenant.settings.base_url}/p/{token}")


def merge_metadata(stored: dict[str, Any], given: dict[str, Any] | None, removed: list[str] | None) -> dict[str, Any]:
    """The stored values without the removed keys, and with the given values. A null changes nothing."""
    removed_keys = set(removed or ())
    kept = {key: value for key, value in stored.items() if key not in removed_keys}
    return kept | {key: value for key, value in (given or {}).items() if value is not None}


async def _serialize(tenant: Tenant, row: audience.Subscriber) -> Subscriber:
    return (await _serialize_many(tenant, [row]))[0]


async def _serialize_many(tenant: Tenant, rows: list[audience.Subscriber]) -> list[Subscriber]:
    tags = await subscribers.list_tags(tenant, rows)
    return [
        Subscriber.from_row(
            row,
            tags=[TagBrief(str(tag.id), tag.name, tag.category or None) for tag in tags[row.id]],
            metadata=row.fields,
            paused_until=row.paused_until if row.is_paused else None,
        )
        for row in rows
    ]


async def _serialize_tags(tenant: Tenant, row: audience.Subscriber) -> SubscriberTags:
    subscriber = await _serialize(tenant, row)
    return SubscriberTags(subscriber.id, subscriber.tags, len(subscriber.tags))
