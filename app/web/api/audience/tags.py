"""Tags and topics."""

from datetime import datetime
from typing import Literal

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, UnsetType

from app.accounts.permissions import Scope
from app.audience.tags import tag_references, tags, twins
from app.audience.tags.tags import TagDetails
from app.models import audience
from app.models.handles import Tenant
from app.readers import proposals
from app.web.access import needs
from app.web.api.bodies import CreateBody, UpdateBody
from app.web.api.parameters import CurrentWindow, path_after
from app.web.api.resources import Expandable, Listing
from app.web.request_context import AnyRequest, CurrentTenant


class Tag(Expandable):
    id: str
    name: str
    description: str | None
    category: str | None
    external_topic_id: str | None
    is_public: bool
    approval_status: audience.Approval
    created_by_subscriber_id: str | None
    subscriber_count: int
    created_at: datetime
    updated_at: datetime
    display_name: str | UnsetType = UNSET
    sort_order: int | UnsetType = UNSET
    is_active: bool | UnsetType = UNSET


class NewTag(CreateBody[TagDetails]):
    is_public: bool = True


class TagChange(UpdateBody[TagDetails]):
    approval_status: Literal["approved"] | None = None


class TagsController(Controller):
    path = "/tags"
    tags = ("Tags",)

    @get(opt=needs(Scope.READ_TAGS))
    async def index(self, tenant: CurrentTenant, window: CurrentWindow) -> Listing[Tag]:
        """List tags. `subscriber_count` counts active subscribers."""
        found = await tags.list_slice(tenant, window)
        return Listing(await _serialize_many(tenant, found.rows), found.total, found.cursor)

    @post(opt=needs(Scope.WRITE_TAGS))
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewTag]) -> Tag:
        """Create a tag. A public one is a topic in the preference center."""
        return await _serialize(tenant, await tags.create(tenant, data.to_input()))

    @get("/by-name/{name:path}", opt=needs(Scope.READ_TAGS))
    async def by_name(self, request: AnyRequest, tenant: CurrentTenant) -> Tag:
        """Find a tag by name."""
        return await _serialize(tenant, await tag_references.get(tenant, path_after(request, "/by-name/")))

    @get("/{tag_id:str}", opt=needs(Scope.READ_TAGS))
    async def show(self, tenant: CurrentTenant, tag_id: FromPath[str]) -> Tag:
        """Get a tag."""
        return await _serialize(tenant, await tag_references.get(tenant, tag_id))

    @route("/{tag_id:str}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_TAGS))
    async def update(self, tenant: CurrentTenant, tag_id: FromPath[str], data: JSONBody[TagChange]) -> Tag:
        """Change a tag. `approval_status` approves a topic that a reader proposed."""
        tag = await tag_references.get(tenant, tag_id)
        if data.approval_status:
            await proposals.approve(tenant, tag)
        await tags.update(tenant, tag, data.to_input(base=tag))
        return await _serialize(tenant, tag)

    @post("/{tag_id:str}/merge", status_code=200, opt=needs(Scope.WRITE_TAGS))
    async def merge(self, tenant: CurrentTenant, tag_id: FromPath[str]) -> Tag:
        """Merge a private twin into its topic, which is the answer. Those who left the topic stay out."""
        return await _serialize(tenant, await twins.merge(tenant, await tag_references.get(tenant, tag_id)))

    @delete("/{tag_id:str}", opt=needs(Scope.WRITE_TAGS))
    async def destroy(self, tenant: CurrentTenant, tag_id: FromPath[str]) -> None:
        """Delete a tag. Refused while a segment, an unsent campaign or a trigger uses it."""
        await tags.delete(tenant, await tag_references.get(tenant, tag_id))


async def _serialize(tenant: Tenant, tag: audience.Tag) -> Tag:
    return (await _serialize_many(tenant, [tag]))[0]


async def _serialize_many(tenant: Tenant, rows: list[audience.Tag]) -> list[Tag]:
    counts = await tags.count_active_subscribers(tenant, rows)
    return [
        Tag.from_row(
            tag,
            description=tag.description or None,
            category=tag.category or None,
            external_topic_id=None,
            subscriber_count=counts.get(tag.id, 0),
        )
        for tag in rows
    ]
