"""Measures the work that waits. It counts rows, so the figures hold whichever queue the workers use."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Select, func, literal, or_, select, union_all

from app.models.accounts import Organization
from app.models.activity import Hit
from app.models.automations import Run, RunStatus, Sequence
from app.models.billing import StripeEvent
from app.models.events import Event
from app.models.handles import Platform
from app.models.mail import Campaign, CampaignStatus
from app.models.outgoing import EmailSend, SendStatus, SystemMail
from app.models.webhooks import Delivery, Endpoint

_SUSPENDED = select(Organization.id).where(Organization.suspension.is_not(None))
_PAUSED = select(Campaign.id).filter_by(status=CampaignStatus.PAUSED)
# Each selects the time since which a row is due.
_KINDS: dict[str, Select[Any]] = {
    "sign_in_mail": select(SystemMail.due_at).filter_by(status=SendStatus.QUEUED),
    "mail": select(EmailSend.due_at).where(
        EmailSend.status == SendStatus.QUEUED,
        EmailSend.organization_id.not_in(_SUSPENDED),
        or_(EmailSend.campaign_id.is_(None), EmailSend.campaign_id.not_in(_PAUSED)),
    ),
    "schedules": select(Campaign.scheduled_at).where(
        Campaign.status == CampaignStatus.SCHEDULED, Campaign.organization_id.not_in(_SUSPENDED)
    ),
    "events": select(Event.created_at).where(Event.is_pending),
    "webhooks": select(Delivery.next_retry_at).where(Delivery.webhook_endpoint_id == Endpoint.id, Endpoint.is_active),
    "sequences": select(Run.due_at).where(
        Run.status == RunStatus.RUNNING, Run.sequence_id == Sequence.id, Sequence.is_active
    ),
    "opens_and_clicks": select(Hit.created_at),
    "stripe_events": select(StripeEvent.created_at).filter_by(processed_at=None),
}


@dataclass(frozen=True)
class QueueStats:
    kind: str
    depth: int
    age_seconds: float


async def measure(platform: Platform) -> list[QueueStats]:
    rows = await platform.db.execute(union_all(*map(_select_stats, _KINDS)))
    found = {kind: QueueStats(kind, depth, float(age or 0)) for kind, depth, age in rows}
    return [found[kind] for kind in _KINDS]


def _select_stats(kind: str) -> Select[str, int, Any]:
    since = _KINDS[kind].subquery().c[0]
    age = func.extract("epoch", func.now() - func.min(since))
    return select(literal(kind), func.count(), age).where(since <= func.now())
