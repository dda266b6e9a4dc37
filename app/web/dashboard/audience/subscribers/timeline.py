"""All that has happened to one subscriber, newest first."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.audience.consent import history
from app.audience.subscribers import notes
from app.campaigns.tracking import reports
from app.delivery import sends
from app.delivery.log import log, mail_states
from app.delivery.log.mail_states import MailState
from app.models.audience import Subscriber
from app.models.handles import Tenant

# Notes have no such limit, as this is where they are edited.
_MAX_OF_EACH_KIND = 100


@dataclass(frozen=True)
class Entry:
    at: datetime
    kind: str
    row: Any
    # The name of the campaign, trigger or sequence.
    origin_name: str | None = None
    state: MailState | None = None


async def list_entries(tenant: Tenant, subscriber: Subscriber) -> list[Entry]:
    mails = await sends.list_for_subscriber(tenant, subscriber, _MAX_OF_EACH_KIND)
    states = await mail_states.get_many(tenant, [mail for mail, _ in mails])
    automations = await log.get_automation_names(tenant, [mail for mail, _ in mails])
    mails = [(mail, automations.get(mail.automation_id) if mail.automation_id else name) for mail, name in mails]
    activity = await reports.list_for_subscriber(tenant, subscriber, _MAX_OF_EACH_KIND)
    changes = await history.list_entries(tenant, subscriber, _MAX_OF_EACH_KIND)
    entries = [
        *(Entry(note.created_at, "note", note) for note in await notes.list_notes(tenant, subscriber)),
        *(Entry(row.created_at, "activity", row, name) for row, name in activity),
        *(Entry(mail.sent_at or mail.created_at, "mail", mail, name, states[mail.id]) for mail, name in mails),
        *(Entry(row.changed_at, "consent", row) for row in changes),
    ]
    return sorted(entries, key=lambda entry: entry.at, reverse=True)
