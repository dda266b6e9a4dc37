"""Triggers, which send a template when an event happens."""

from datetime import datetime
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, UnsetType

from app.accounts.permissions import Scope
from app.automations import obstacles, triggers
from app.automations.triggers import TriggerDetails
from app.campaigns.templates import templates
from app.core.db.paging import Window
from app.models import automations
from app.models.handles import Tenant
from app.web.access import needs
from app.web.api.bodies import CreateBody, UpdateBody
from app.web.api.parameters import Cursor, Limit, TagReference, resolve_tag_id
from app.web.api.resources import Expandable, Listing
from app.web.request_context import CurrentTenant


class Trigger(Expandable):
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


class NewTrigger(CreateBody[TriggerDetails]):
    template_id: str
    tag_id: TagReference = None


class TriggerChange(UpdateBody[TriggerDetails]):
    template_id: str | None = None
    tag_id: TagReference = None


class TriggersController(Controller):
    path = "/email-triggers"
    tags = ("Triggers",)

    @get(opt=needs(Scope.READ_TRIGGERS))
    async def index(
        self, tenant: CurrentTenant, cursor: Cursor = None, limit: Limit = triggers.MAX_TRIGGERS
    ) -> Listing[Trigger]:
        """List triggers. One page holds them all."""
        found = await triggers.list_slice(tenant, Window(cursor, limit))
        return Listing(await _serialize_many(tenant, found.rows), found.total, found.cursor)

    @post(opt=needs(Scope.WRITE_TRIGGERS))
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewTrigger]) -> Trigger:
        """Create a trigger. `tag_id` limits it to that tag's events, or to subscribers who have the tag."""
        return await _serialize(tenant, await triggers.create(tenant, await _to_input(tenant, data)))

    @get("/{trigger_id:uuid}", opt=needs(Scope.READ_TRIGGERS))
    async def show(self, tenant: CurrentTenant, trigger_id: FromPath[UUID]) -> Trigger:
        """Get a trigger. With `expand=problem` it says why it cannot send, if it cannot."""
        return await _serialize(tenant, await tenant.get(automations.Trigger, trigger_id))

    @route("/{trigger_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_TRIGGERS))
    async def update(self, tenant: CurrentTenant, trigger_id: FromPath[UUID], data: JSONBody[TriggerChange]) -> Trigger:
        """Change a trigger. An empty `tag_id` removes its tag."""
        trigger = await tenant.get(automations.Trigger, trigger_id, lock=True)
        await triggers.update(tenant, trigger, await _to_input(tenant, data, trigger))
        return await _serialize(tenant, trigger)

    @delete("/{trigger_id:uuid}", opt=needs(Scope.WRITE_TRIGGERS))
    async def destroy(self, tenant: CurrentTenant, trigger_id: FromPath[UUID]) -> None:
        """Delete a trigger."""
        await triggers.delete(tenant, await tenant.get(automations.Trigger, trigger_id))


async def _to_input(tenant: Tenant, data: NewTrigger | TriggerChange, base: object = None) -> TriggerDetails:
    template_id = None if data.template_id is None else await templates.resolve_id(tenant, data.template_id)
    tag_id = data.tag_id and await resolve_tag_id(tenant, data.tag_id)  # An empty one stays, to remove the tag.
    return data.to_input(base=base, template_id=template_id, tag_id=tag_id)


async def _serialize(tenant: Tenant, trigger: automations.Trigger) -> Trigger:
    return (await _serialize_many(tenant, [trigger]))[0]


async def _serialize_many(tenant: Tenant, rows: list[automations.Trigger]) -> list[Trigger]:
    problems = await obstacles.list_by_trigger(tenant)
    return [Trigger.from_row(row, description=row.description or None, problem=problems.get(row.id)) for row in rows]
