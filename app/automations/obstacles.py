"""Why a trigger or a sequence cannot send. It is worked out afresh each time, as a template can change at any time."""

from uuid import UUID

from sqlalchemy import select

from app.accounts import entitlements
from app.core.text.words import quoted
from app.events import EventType
from app.mail.links import links
from app.models.automations import Sequence, Step, Trigger
from app.models.handles import Tenant
from app.models.mail import Category, Template


def find_for_template(template: Template, event_type: str | None = None) -> str | None:
    """Returns why no trigger or sequence can send the template, or why a trigger on this event cannot."""
    if not template.is_active:
        return "The template is switched off."
    required = (template.variables_schema or {}).get("required")
    for name in required if isinstance(required, list) else []:
        if name not in links.VARIABLES | {"event"}:
            return f"The template requires the variable {quoted(str(name))}, which only the API can give."
    if event_type == EventType.SUBSCRIBER_UNSUBSCRIBED and template.category is Category.MARKETING:
        return "Someone who has left gets no marketing mail. A goodbye needs a transactional template."
    return None


async def list_by_trigger(tenant: Tenant) -> dict[UUID, str]:
    """Returns the reason for each trigger that could not send just now, whether or not it is on."""
    query = select(Trigger, Template).join(Template, Template.id == Trigger.template_id)
    found = {}
    for trigger, template in await tenant.db.execute(query):
        if obstacle := find_for_template(template, trigger.event_type) or _find_for_plan(tenant):
            found[trigger.id] = obstacle
    return found


async def list_by_sequence(tenant: Tenant, only: Sequence | None = None) -> dict[UUID, dict[UUID, str]]:
    """Returns the reason for each step whose mail could not be sent just now, by the sequence's id and the step's."""
    found: dict[UUID, dict[UUID, str]] = {}
    query = select(Step, Template).join(Template, Template.id == Step.template_id).order_by(Step.position)
    for step, template in await tenant.db.execute(query.where(Step.sequence_id == only.id) if only else query):
        if obstacle := find_for_template(template) or _find_for_plan(tenant):
            found.setdefault(step.sequence_id, {})[step.id] = obstacle
    return found


async def list_caused_by(tenant: Tenant, template: Template) -> list[tuple[Trigger | Sequence, str]]:
    """Lists the triggers and sequences that are on and cannot send this template as it is, each with the reason."""
    triggers = await tenant.list_rows(Trigger, template_id=template.id, is_active=True, order_by=Trigger.id)
    sending = select(Step.sequence_id).filter_by(template_id=template.id)
    sequences = await tenant.list_rows(Sequence, Sequence.id.in_(sending), is_active=True, order_by=Sequence.id)
    users: list[tuple[Trigger | Sequence, str | None]] = [
        *((each, find_for_template(template, each.event_type)) for each in triggers),
        *((each, find_for_template(template)) for each in sequences),
    ]
    return [(user, obstacle) for user, obstacle in users if obstacle]


def _find_for_plan(tenant: Tenant) -> str | None:
    return entitlements.mails_used_up_message(tenant) if entitlements.mails_left(tenant.organization) == 0 else None
