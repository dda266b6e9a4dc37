"""The reasons that readers give for unsubscribing."""

from datetime import timedelta
from typing import Annotated

from sqlalchemy import delete, func, select

from app.audience.preferences.preferences import Reader
from app.audience.subscribers import notes
from app.core import clock
from app.core.errors import Invalid
from app.core.inputs import Input, one_of
from app.core.text.languages import N_
from app.models.audience import NoteSource, Status, Subscriber
from app.models.handles import Tenant
from app.models.readers import LeavingReason, UnsubscribeReason
from app.readers import mails, rules

_reason_rule = rules.with_message(rules.NOT_AN_OPTION, one_of(LeavingReason, required=False))


class ReasonDetails(Input):
    """A reason, a remark or both. A remark alone counts as the reason "other"."""

    reason: Annotated[LeavingReason | None, _reason_rule] = None
    remark: Annotated[str, rules.remark] = ""


async def can_record(reader: Reader) -> bool:
    """Whether the reader may give a reason, which is once each time that they unsubscribe."""
    if not reader.subscriber or reader.subscriber.status is not Status.UNSUBSCRIBED:
        return False
    last = await reader.tenant.find(UnsubscribeReason, subscriber_id=reader.subscriber.id)
    return not last or last.created_at < reader.subscriber.status_changed_at


async def record(reader: Reader, details: ReasonDetails, language: str) -> bool:
    """Stores the reason, and the remark as a note. Returns False if the reader may not give one."""
    tenant = reader.tenant
    subscriber = await tenant.get(Subscriber, reader.require_subscriber().id, lock=True)
    if not await can_record(reader):
        return False
    if not details.reason and not details.remark:
        raise Invalid(reason=N_("Choose an option, or write a few words."))
    await tenant.db.execute(delete(UnsubscribeReason).filter_by(subscriber_id=subscriber.id))
    tenant.db.add(UnsubscribeReason(subscriber_id=subscriber.id, reason=details.reason or LeavingReason.OTHER))
    if details.remark:
        await mails.enforce_limit(tenant, mails.PER_ADDRESS, f"remarks of {subscriber.id}", language)
        note = notes.NoteDetails(subject="Why they unsubscribed", content=details.remark)
        await notes.create(tenant, subscriber, note, NoteSource.SYSTEM, author=notes.THE_READER)
    return True


async def count_by_reason(tenant: Tenant, days: int) -> dict[LeavingReason, int]:
    """How often each reason was given in the last `days`, the most frequent first."""
    is_recent = UnsubscribeReason.created_at > clock.now() - timedelta(days=days)
    query = select(UnsubscribeReason.reason, func.count()).where(is_recent).group_by(UnsubscribeReason.reason)
    return {row[0]: row[1] for row in await tenant.db.execute(query.order_by(func.count().desc()))}
