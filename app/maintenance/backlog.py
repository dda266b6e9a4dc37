"""The work that waits. It is rows, so this is true whichever queue wakes the workers."""

from dataclasses import dataclass

from sqlalchemy import text

from app.models.handles import Handle

_NOT_SUSPENDED = "organization_id NOT IN (SELECT id FROM organizations WHERE suspension IS NOT NULL)"
# Each with the time since which a row is due.
_KINDS = {
    "sign_in_mail": "SELECT due_at FROM system_mails WHERE status = 'queued'",
    "mail": f"""
        SELECT due_at FROM email_sends e WHERE status = 'queued'
          AND {_NOT_SUSPENDED}
          AND (campaign_id IS NULL OR campaign_id NOT IN (SELECT id FROM campaigns WHERE status = 'paused'))
    """,
    "schedules": f"SELECT scheduled_at FROM campaigns WHERE status = 'scheduled' AND {_NOT_SUSPENDED}",
    "events": "SELECT created_at FROM events WHERE is_pending",
    "webhooks": """
        SELECT next_retry_at FROM webhook_deliveries d JOIN webhook_endpoints e ON e.id = webhook_endpoint_id
        WHERE next_retry_at IS NOT NULL AND e.is_active
    """,
    "sequences": """
        SELECT due_at FROM sequence_runs JOIN sequences q ON q.id = sequence_id WHERE status = 'running' AND q.is_active
    """,
    "opens_and_clicks": "SELECT created_at FROM tracking_hits",
    "stripe_events": "SELECT created_at FROM stripe_events WHERE processed_at IS NULL",
}
_MEASURING = text(
    " UNION ALL ".join(
        f"""
        SELECT '{kind}', count(*), coalesce(extract(epoch FROM now() - min(since)), 0)
        FROM ({rows}) waiting (since) WHERE since <= now()
        """
        for kind, rows in _KINDS.items()
    )
)


@dataclass(frozen=True)
class Queue:
    kind: str
    depth: int
    age_seconds: float


async def measure(handle: Handle) -> list[Queue]:
    found = {row[0]: Queue(row[0], row[1], float(row[2])) for row in await handle.db.execute(_MEASURING)}
    return [found[kind] for kind in _KINDS]
