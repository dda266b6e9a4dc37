"""Why readers leave, if they care to say."""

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

_reason_rule = rules.with_message(N_("Choose one of the options."), one_of(LeavingReason, required=False))


class DepartureDetails(Input):
    """Either part is enough. A remark alone counts as another reason."""

    reason: Annotated[LeavingReason | None, _reason_rule] = None
    remark: Annotated[str, rules.remark] = ""


async def can_record(reader: Reader) -> bool:
    """Once for each time that they leave."""
    if not reader.subscriber or reader.subscriber.status is not Status.UNSUBSCRIBED:
        return False
    said_at = await reader.tenant.db.scalar(
        select(UnsubscribeReason.created_at).filter_by(subscriber_id=reader.subscriber.id)
    )
    return not said_at or said_at < reader.subscriber.status_changed_at


async def record(reader: Reader, explanation: DepartureDetails, language: str) -> bool:
    """Returns whether it was stored."""
    tenant = reader.tenant
    subscriber = await tenant.get(Subscriber, reader.require_subscriber().id, lock=True)
    if not await can_record(reader):
        return False
    if not explanation.reason and not explanation.remark:
        raise Invalid(reason=N_("Choose an option, or write a few words."))
    await tenant.db.execute(delete(UnsubscribeReason).filter_by(subscriber_id=subscriber.id))
    tenant.db.add(UnsubscribeReason(subscriber_id=subscriber.id, reason=explanation.reason or LeavingReason.OTHER))
    if explanation.remark:
        await mails.enforce_limit(tenant, mails.PER_ADDRESS, f"remarks of {subscriber.id}", language)
        note = notes.NoteDetails(subject="Why they unsubscribed", content=explanation.remark)
        await notes.create(tenant, subscriber, note, NoteSource.SYSTEM, author=notes.THE_READER)
    return True


async def count_by_reason(tenant: Tenant, days: int) -> dict[LeavingReason, int]:
    """The most frequent first."""
    recent = select(UnsubscribeReason.reason, func.count()).where(
        UnsubscribeReason.created_at > clock.now() - timedelta(days=days)
    )
    return {
        row[0]: row[1]
        for row in await tenant.db.execute(recent.group_by(UnsubscribeReason.reason).order_by(func.count().desc()))
    }
