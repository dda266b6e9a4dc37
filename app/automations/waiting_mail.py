"""Mail that a trigger or a sequence has queued, and that has not left yet."""

from sqlalchemy import Select, func, select, update

from app.models.audience import Subscriber
from app.models.automations import Sequence, Trigger
from app.models.handles import Tenant
from app.models.outgoing import EmailSend, Origin, SendStatus


async def count(tenant: Tenant, automation: Trigger | Sequence, to: Subscriber | None = None) -> int:
    return await tenant.db.scalar(_select_waiting(automation, to).with_only_columns(func.count(EmailSend.id))) or 0


async def skip(tenant: Tenant, automation: Trigger | Sequence, reason: str, to: Subscriber | None = None) -> None:
    """Marks the waiting mail as skipped, except what a worker holds. If that comes back, `eligibility` skips it."""
    free = _select_waiting(automation, to).filter_by(leased_by=None, batch_id=None).with_for_update(skip_locked=True)
    skipping = update(EmailSend).where(EmailSend.id.in_(free.with_only_columns(EmailSend.id)))
    await tenant.db.execute(skipping.values(status=SendStatus.SKIPPED, reason=reason, variables=None))


def _select_waiting(automation: Trigger | Sequence, to: Subscriber | None) -> Select[EmailSend]:
    # The origin and the missing campaign are for the sake of an index.
    origin = Origin.TRIGGER if isinstance(automation, Trigger) else Origin.SEQUENCE
    query = select(EmailSend).filter_by(
        automation_id=automation.id, status=SendStatus.QUEUED, origin=origin, campaign_id=None
    )
    return query.filter_by(subscriber_id=to.id) if to else query
