"""A trigger sends a template to the subscriber whom an event is about."""

from typing import Annotated
from uuid import UUID

from sqlalchemy import select

from app import events
from app.audience.tags import tags
from app.automations import waiting_mail
from app.core.db.paging import Slice, Window, fetch_slice
from app.core.errors import Conflict, Invalid
from app.core.inputs import Input, Limits, enforces, line, optional_reference, reference, some_of
from app.delivery.engine import eligibility
from app.events import TRIGGER_EVENTS, dispatch
from app.models.automations import Trigger
from app.models.handles import Tenant
from app.models.mail import Template

MAX_TRIGGERS = 100


@enforces(Limits(choices=tuple(TRIGGER_EVENTS)))
def _event_type(name: str) -> str:
    return some_of(TRIGGER_EVENTS)([name] if name else [])[0]


class TriggerDetails(Input):
    name: Annotated[str, line(200)] = ""
    description: Annotated[str, line(1_000)] = ""
    event_type: Annotated[str, _event_type]
    template_id: Annotated[UUID, reference]
    tag_id: Annotated[UUID | None, optional_reference] = None
    is_active: bool = True


async def list_slice(tenant: Tenant, window: Window | None = None) -> Slice[Trigger]:
    return await fetch_slice(tenant.db, select(Trigger), window or Window(limit=MAX_TRIGGERS))


async def create(tenant: Tenant, details: TriggerDetails) -> Trigger:
    await _validate(tenant, details)
    await tenant.lock_organization()
    if await tenant.count(Trigger) >= MAX_TRIGGERS:
        raise Conflict(f"An organization can have {MAX_TRIGGERS} triggers. Delete one first.")
    trigger = await tenant.add(Trigger(**vars(details)))
    events.audit(tenant, "trigger.created", trigger, **vars(details))
    await dispatch.refresh_awaited(tenant)
    return trigger


async def update(tenant: Tenant, trigger: Trigger, details: TriggerDetails) -> None:
    await _validate(tenant, details)
    if changes := details.apply_to(trigger):
        events.audit(tenant, "trigger.updated", trigger, **changes)
        await dispatch.refresh_awaited(tenant)


async def delete(tenant: Tenant, trigger: Trigger) -> None:
    events.audit(tenant, "trigger.deleted", trigger, name=trigger.label)
    await waiting_mail.skip(tenant, trigger, eligibility.TRIGGER_DELETED)
    await tenant.db.delete(trigger)
    await dispatch.refresh_awaited(tenant)


async def _validate(tenant: Tenant, details: TriggerDetails) -> None:
    if not await tenant.exists(Template, id=details.template_id):
        raise Invalid(template_id="This template does not exist. Choose another.")
    await tags.get_many(tenant, [details.tag_id] if details.tag_id else [], field="tag_id")
