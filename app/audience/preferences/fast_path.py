"""What many readers do right after a campaign, each as one statement. `preferences` has the rules and every other case.

Tests hold the two equal.
"""

import json
from types import SimpleNamespace
from typing import Any, NamedTuple

from app import events
from app.audience.consent import consent_in_bulk, suppressions
from app.audience.preferences import appearance, preferences
from app.audience.subscribers import duplicates
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job, enqueue
from app.events import EventType
from app.mail.links.links import ReaderLink
from app.models.accounts import Organization
from app.models.activity import EngagementType
from app.models.audience import Status, Subscriber, Tag
from app.models.handles import Actor

_PLAIN_LOOK = vars(appearance.Appearance()) | {"logo_id": None}
_LOOKING = f"""
    SELECT s.email, s.locale, s.is_untracked,
           (SELECT to_json(own) FROM (SELECT o.name, o.postal_address, o.locale, o.tracking) own),
           (SELECT to_json(r) FROM reader_settings r WHERE r.organization_id = o.id),
           (
               SELECT json_agg(topic) FROM (
                   SELECT id, name, display_name, description, category,
                          EXISTS (SELECT FROM subscriber_tags WHERE subscriber_id = s.id AND tag_id = t.id OFFSET 0)
                              AS is_chosen
                   FROM tags t WHERE organization_id = o.id AND is_public AND is_active AND approval_status = 'approved'
                   ORDER BY sort_order, lower(coalesce(nullif(display_name, ''), name))
               ) topic
           )
    FROM subscribers s JOIN organizations o ON o.id = s.organization_id
    WHERE s.id = :subscriber AND s.status = 'active' AND (s.paused_until IS NULL OR s.paused_until <= :now)
      AND {suppressions.reason_sql("s.email", "s.organization_id")} IS NULL
"""
_LEAVING = (
    f"""
    WITH changed AS (
        UPDATE subscribers s SET status = 'unsubscribed', status_changed_at = :now, updated_at = :now
        FROM organizations o WHERE s.id = :subscriber AND s.status = 'active' AND o.id = s.organization_id
          AND NOT EXISTS (SELECT FROM email_sends WHERE id = CAST(:send AS uuid) AND to_address <> s.email)
          AND {duplicates.SHARES_WITH_NONE_SQL}
        RETURNING s.id, s.organization_id, s.email, s.status AS reason,
                  ARRAY(SELECT jsonb_array_elements_text(o.awaited_events)) AS awaited
    ),
    history AS ({consent_in_bulk.status_history_sql("changed")}),
    hit AS (
        INSERT INTO tracking_hits (email_send_id, deed, created_at)
        SELECT CAST(:send AS uuid), '{EngagementType.UNSUBSCRIBED}', :now FROM changed
    ),
    event AS ({events.emit_each_sql(EventType.SUBSCRIBER_UNSUBSCRIBED, "changed", email="email")} RETURNING *)
    SELECT organization_id, is_pending FROM event
"""
    # The statement finds the organization itself.
    .replace(":org", "organization_id").replace(":awaited", "awaited")
)


class PageData(NamedTuple):
    """All that the preference center shows but the address. Many readers have the same."""

    locale: str | None
    is_untracked: bool
    organization: str  # This and the rest are JSON.
    look: str | None
    topics: str | None

    def unpacked(self, email: str) -> tuple[Organization, SimpleNamespace, dict[str, Any]]:
        """The organization, its look, and what else the page takes. They are stand-ins, with only these values."""
        subscriber = Subscriber(status=Status.ACTIVE, locale=self.locale, is_untracked=self.is_untracked)
        topics = [(topic.pop("is_chosen"), Tag(**topic)) for topic in json.loads(self.topics or "[]")]
        listed = preferences.group_by_category(
            [tag for _, tag in topics], [tag for is_chosen, tag in topics if is_chosen]
        )
        return (
            Organization(**json.loads(self.organization)),
            SimpleNamespace(**(json.loads(self.look) if self.look else _PLAIN_LOOK)),
            {"reader": SimpleNamespace(email=email, subscriber=subscriber, fresh=None), "topics": listed},
        )


async def load_page(database: Database, link: ReaderLink) -> tuple[str, PageData] | None:
    """With their address. None unless the link is that of a subscriber who gets mail and has not paused it."""
    row = await database.one_statement(_LOOKING, subscriber=link.subscriber_id, now=clock.now())
    return (row[0], PageData(*row[1:])) if row else None


async def unsubscribe(database: Database, link: ReaderLink, actor: Actor) -> bool:
    """False, and nothing is changed, unless the link is that of an active subscriber who still has its address."""
    by = {"source": actor.source, "actor": actor.name, "ip": actor.ip_address, "agent": actor.user_agent}
    event = await database.one_statement(
        _LEAVING, subscriber=link.subscriber_id, send=link.send_id, now=clock.now(), fires_triggers=True, **by
    )
    if event and event["is_pending"] and database.queue:
        await enqueue(database.queue, Job.DISPATCH_EVENTS, {"organization_id": str(event["organization_id"])})
    return event is not None
