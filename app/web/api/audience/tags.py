from datetime import datetime
from typing import Literal

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import asdict

from app.accounts.permissions import Scope
from app.audience.tags import tag_references, tags, twins
from app.audience.tags.tags import TagDetails
from app.models import audience
from app.models.handles import Tenant
from app.readers import proposals
from app.web.access import needs
from app.web.api.parameters import Body, CurrentWindow, Expanded, Listing, path_after
from app.web.request_context import AnyRequest, CurrentTenant


class Tag(Struct):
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


class NewTag(Body):
    name: str
    display_name: str | None = None
    description: str | None = None
    category: str | None = None
    sort_order: int = 0
    is_public: bool = True
    is_active: bool = True


class TagChange(Body):
    name: str | None = None
    display_name: str | None = None
    description: str | None = None
    category: str | None = None
    sort_order: int | None = None
    is_public: bool | None = None
    is_active: bool | None = None
    approval_status: Literal["approved"] | None = None


class TagsController(Controller):
    path = "/tags"
    tags = ("Tags",)

    @get(opt=needs(Scope.READ_TAGS))
    async def index(self, tenant: CurrentTenant, window: CurrentWindow, expanded: Expanded) -> Listing[Tag]:
        """List tags. `subscriber_count` counts active subscribers."""
        found = await tags.list_slice(tenant, window)
        return expanded.listing(Tag, await _shown(tenant, *found.rows), found)

    @post(opt=needs(Scope.WRITE_TAGS))
    async def create(self, tenant: CurrentTenant, expanded: Expanded, data: JSONBody[NewTag]) -> Tag:
        """Create a tag. A public one is a topic in the preference center."""
        details = TagDetails(**{name: value for name, value in asdict(data).items() if value is not None})
        return expanded(*await _shown(tenant, await tags.create(tenant, details)))

    @get("/by-name/{name:path}", opt=needs(Scope.READ_TAGS))
    async def by_name(self, request: AnyRequest, tenant: CurrentTenant, expanded: Expanded) -> Tag:
        """Find a tag by name."""
        return expanded(*await _shown(tenant, await tag_references.get(tenant, path_after(request, "/by-name/"))))

    @get("/{tag_id:str}", opt=needs(Scope.READ_TAGS))
    async def show(self, tenant: CurrentTenant, expanded: Expanded, tag_id: FromPath[str]) -> Tag:
        """Get a tag."""
        return expanded(*await _shown(tenant, await tag_references.get(tenant, tag_id)))

    @route("/{tag_id:str}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_TAGS))
    async def update(
        self, tenant: CurrentTenant, expanded: Expanded, tag_id: FromPath[str], data: JSONBody[TagChange]
    ) -> Tag:
        """Change a tag. `approval_status` approves a topic that a reader proposed."""
        tag, changes = await tag_references.get(tenant, tag_id), asdict(data)
        if changes.pop("approval_status"):
            await proposals.approve(tenant, tag)
        await tags.update(tenant, tag, TagDetails.from_row(tag, **changes))
        return expanded(*await _shown(tenant, tag))

    @post("/{tag_id:str}/merge", status_code=200, opt=needs(Scope.WRITE_TAGS))
    async def merge(self, tenant: CurrentTenant, expanded: Expanded, tag_id: FromPath[str]) -> Tag:
        """Merge a private twin into its topic, which is the answer. Those who left the topic stay out."""
        return expanded(*await _shown(tenant, await twins.merge(tenant, await tag_references.get(tenant, tag_id))))

    @delete("/{tag_id:str}", opt=needs(Scope.WRITE_TAGS))
    async def destroy(self, tenant: CurrentTenant, tag_id: FromPath[str]) -> None:
        """Delete a tag. Refused while a segment, an unsent campaign or a trigger uses it."""
        await tags.delete(tenant, await tag_references.get(tenant, tag_id))


async def _shown(tenant: Tenant, *rows: audience.Tag) -> list[Tag]:
    counts = await tags.count_active_subscribers(tenant, rows)
    return [
        Tag(
            id=str(tag.id),
            name=tag.name,
            description=tag.description or None,
            category=tag.category or None,
            external_topic_id=None,
            is_public=tag.is_public,
            approval_status=tag.approval_status,
            created_by_subscriber_id=str(tag.created_by_subscriber_id) if tag.created_by_subscriber_id else None,
            subscriber_count=counts.get(tag.id, 0),
            created_at=tag.created_at,
            updated_at=tag.updated_at,
            display_name=tag.display_name,
            sort_order=tag.sort_order,
            is_active=tag.is_active,
        )
        for tag in rows
    ]
