from datetime import datetime
from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import asdict

from app.accounts.permissions import Scope
from app.audience.tags import tag_references
from app.automations import obstacles, triggers
from app.automations.triggers import TriggerDetails
from app.campaigns.templates import templates
from app.core.db.paging import Window
from app.models import automations
from app.models.handles import Tenant
from app.web.access import needs
from app.web.api.parameters import Body, Cursor, Expanded, Limit, Listing
from app.web.request_context import CurrentTenant


class Trigger(Struct):
    id: str
    event_type: str
    template_id: str
    description: str | None
    is_active: bool
    created_at: datetime
    updated_at: datetime
    name: str | UnsetType = UNSET
    tag_id: str | UnsetType | None = UNSET
    problem: str | UnsetType | None = UNSET


class NewTrigger(Body):
    event_type: str
    template_id: str
    name: str | None = None
    description: str | None = None
    tag_id: str | None = None
    is_active: bool = True


class TriggerChange(Body):
    event_type: str | None = None
    template_id: str | None = None
    name: str | None = None
    description: str | None = None
    tag_id: str | None = None
    is_active: bool | None = None


class TriggersController(Controller):
    path = "/email-triggers"
    tags = ("Triggers",)

    @get(opt=needs(Scope.READ_TRIGGERS))
    async def index(
        self, tenant: CurrentTenant, expanded: Expanded, cursor: Cursor = None, limit: Limit = triggers.MAX_TRIGGERS
    ) -> Listing[Trigger]:
        """List triggers. One page holds them all."""
        found = await triggers.list_slice(tenant, Window(cursor, limit))
        return expanded.listing(Trigger, await _shown(tenant, *found.rows), found)

    @post(opt=needs(Scope.WRITE_TRIGGERS))
    async def create(self, tenant: CurrentTenant, expanded: Expanded, data: JSONBody[NewTrigger]) -> Trigger:
        """Create a trigger. `tag_id` limits it to that tag's events, or to subscribers who have the tag."""
        trigger = await triggers.create(tenant, TriggerDetails(**await _given(tenant, data)))
        return expanded(*await _shown(tenant, trigger))

    @get("/{trigger_id:uuid}", opt=needs(Scope.READ_TRIGGERS))
    async def show(self, tenant: CurrentTenant, expanded: Expanded, trigger_id: FromPath[UUID]) -> Trigger:
        """Get a trigger. With `expand=problem` it says why it cannot send, if it cannot."""
        return expanded(*await _shown(tenant, await tenant.get(automations.Trigger, trigger_id)))

    @route("/{trigger_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_TRIGGERS))
    async def update(
        self, tenant: CurrentTenant, expanded: Expanded, trigger_id: FromPath[UUID], data: JSONBody[TriggerChange]
    ) -> Trigger:
        """Change a trigger. An empty `tag_id` removes its tag."""
        trigger = await tenant.get(automations.Trigger, trigger_id, lock=True)
        await triggers.update(tenant, trigger, TriggerDetails.from_row(trigger, **await _given(tenant, data)))
        return expanded(*await _shown(tenant, trigger))

    @delete("/{trigger_id:uuid}", opt=needs(Scope.WRITE_TRIGGERS))
    async def destroy(self, tenant: CurrentTenant, trigger_id: FromPath[UUID]) -> None:
        """Delete a trigger."""
        await triggers.delete(tenant, await tenant.get(automations.Trigger, trigger_id))


async def _given(tenant: Tenant, data: NewTrigger | TriggerChange) -> dict[str, Any]:
    given = {name: value for name, value in asdict(data).items() if value is not None}
    if data.template_id is not None:
        given["template_id"] = await templates.resolve_id(tenant, data.template_id)
    if data.tag_id:
        given["tag_id"] = (await tag_references.get_many(tenant, [data.tag_id], "tag_id"))[0].id
    return given


async def _shown(tenant: Tenant, *rows: automations.Trigger) -> list[Trigger]:
    problems = await obstacles.list_by_trigger(tenant)
    return [
        Trigger(
            id=str(trigger.id),
            event_type=trigger.event_type,
            template_id=str(trigger.template_id),
            description=trigger.description or None,
            is_active=trigger.is_active,
            created_at=trigger.created_at,
            updated_at=trigger.updated_at,
            name=trigger.name,
            tag_id=str(trigger.tag_id) if trigger.tag_id else None,
            problem=problems.get(trigger.id),
        )
        for trigger in rows
    ]
