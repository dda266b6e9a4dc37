"""All that has happened to one subscriber, newest first."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.audience import consent, notes
from app.campaigns import reports
from app.delivery import sends
from app.models.audience import Subscriber
from app.models.handles import Tenant

# Of each kind. Notes are all shown, as this is where they are edited.
_NEWEST = 100


@dataclass(frozen=True)
class Entry:
    at: datetime
    kind: str
    row: Any
    campaign_name: str | None = None


async def of(tenant: Tenant, subscriber: Subscriber) -> list[Entry]:
    entries = [
        *(Entry(note.created_at, "note", note) for note in await notes.about(tenant, subscriber)),
        *(
            Entry(row.created_at, "activity", row, name)
            for row, name in await reports.of_subscriber(tenant, subscriber, _NEWEST)
        ),
        *(
            Entry(mail.sent_at or mail.created_at, "mail", mail, name)
            for mail, name in await sends.received_by(tenant, subscriber, _NEWEST)
        ),
        *(Entry(row.changed_at, "consent", row) for row in await consent.history(tenant, subscriber, _NEWEST)),
    ]
    return sorted(entries, key=lambda entry: entry.at, reverse=True)
