"""The engine's SQL: claiming rows under a lease, and storing outcomes in shared commits.

It crosses tenants and runs thousands of times a second, so it has plain asyncpg connections of its own.
"""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from uuid import UUID, uuid4

import asyncpg

from app.delivery import eligibility
from app.mail.mime import Message
from app.models.mail import Origin, SendStatus

logger = logging.getLogger(__name__)

LEASE_SECONDS = 15
SENDS, SYSTEM_MAILS = "email_sends", "system_mails"

# A campaign's rows appear all at once, before the planner has statistics for them. Left to guess, it reads
# and sorts the whole campaign for every claim.
_PLANNER = {"enable_seqscan": "off", "enable_bitmapscan": "off", "enable_sort": "off", "jit": "off"}
_PLANNER |= {"plan_cache_mode": "force_generic_plan"}

Row = Any


@dataclass(slots=True)
class Outcome:
    """With the status `QUEUED`, the row is given back."""

    table: str
    mail_id: UUID
    status: SendStatus = SendStatus.QUEUED
    reason: str | None = None
    was_tried: bool = False
    retry_in: float = 0
    subject: str | None = None
    for_mailbox: Message | None = None

    @property
    def is_plain(self) -> bool:
        """A campaign's mail that went out. Nearly all are, so they have a shorter statement."""
        return self.status is SendStatus.SENT and self.subject is None


class Ledger:
    def __init__(self, pool: "asyncpg.Pool[Any]") -> None:
        self._pool = pool
        self._me = uuid4()
        self._unsettled: set[UUID] = set()
        self._pending: list[Outcome] = []
        self._committed = asyncio.Event()
        self._writer: asyncio.Task[None] | None = None

    @classmethod
    async def open(cls, dsn: str) -> "Ledger":
        async def keep_settings(_: object) -> None:
            """In place of asyncpg's reset, which costs a round trip for each statement."""

        pool = await asyncpg.create_pool(
            dsn, min_size=0, max_size=3, server_settings=_PLANNER, reset=keep_settings, command_timeout=60
        )
        return cls(pool)

    async def close(self, seconds: float) -> None:
        if self._writer:
            await asyncio.wait([self._writer], timeout=seconds)
        if self._writer:
            self._writer.cancel()
        self._pool.terminate()

    async def sources(self) -> list[Row]:
        """The campaigns under way, and each organization and origin that has single mail queued."""
        return await self._pool.fetch(_SOURCES)

    async def claim_system_mail(self, size: int) -> list[Row]:
        return await self._claim(
            f"""
            {_claim_sql(SYSTEM_MAILS, "true")}
            RETURNING id, attempts, to_address AS email, name, sealed_variables,
                      CASE WHEN expires_at < now() THEN 'It expired before it could be sent.' END AS skip
            """,
            size,
        )

    async def claim_single_mail(self, size: int, organization_id: UUID, origin: Origin) -> list[Row]:
        statement = _claim_sends_sql(
            "campaign_id IS NULL AND organization_id = $3 AND origin = $4",
            eligibility.FOR_SINGLE_MAIL,
            ", e.content_id, e.variables, e.is_transactional",
            to_subscriber=origin is Origin.TRIGGER,
        )
        return await self._claim(statement, size, organization_id, origin)

    async def claim_campaign_mail(self, size: int, campaign_id: UUID, audience_sql: str) -> list[Row]:
        skip = eligibility.for_campaign("$3", audience_sql)
        return await self._claim(_claim_sends_sql("campaign_id = $3", skip, "", to_subscriber=True), size, campaign_id)

    async def renew(self, table: str, mail_ids: Sequence[UUID]) -> None:
        await self._pool.execute(
            f"UPDATE {table} SET leased_until = now() + interval '{LEASE_SECONDS} s'"
            " WHERE id = ANY($1) AND leased_by = $2",
            mail_ids,
            self._me,
        )

    async def add_to_tally(self, campaign_id: UUID, tally: dict[SendStatus, int], waiting: str | None) -> None:
        await self._pool.execute(
            """
            UPDATE campaigns SET sent_count = sent_count + $2, failed_count = failed_count + $3,
                skipped_count = skipped_count + $4, waiting_reason = $5
            WHERE id = $1 AND sent_at IS NULL
            """,
            campaign_id,
            *(tally.get(status, 0) for status in (SendStatus.SENT, SendStatus.FAILED, SendStatus.SKIPPED)),
            waiting,
        )

    async def has_queued(self, campaign_id: UUID) -> bool:
        query = "SELECT true FROM email_sends WHERE campaign_id = $1 AND status = 'queued' ORDER BY due_at LIMIT 1"
        return bool(await self._pool.fetchval(query, campaign_id))

    def store(self, outcome: Outcome) -> asyncio.Event:
        """The event is set once the outcome is committed, together with all that arrived meanwhile."""
        self._pending.append(outcome)
        self._writer = self._writer or asyncio.create_task(self._write_pending())
        return self._committed

    async def _claim(self, statement: str, size: int, *arguments: object) -> list[Row]:
        # After an outage, our own lease may have run out on a mail whose outcome is still on its way.
        already_ours = self._unsettled.copy()
        claimed = await self._pool.fetch(statement, self._me, size, *arguments)
        rows = [row for row in claimed if row["id"] not in already_ours]
        self._unsettled.update(row["id"] for row in rows)
        return rows

    async def _write_pending(self) -> None:
        while self._pending:
            outcomes, committed = self._pending, self._committed
            self._pending, self._committed = [], asyncio.Event()
            while not await self._write(outcomes):  # noqa: ASYNC110 (Nothing announces its return.)
                await asyncio.sleep(1)
            self._unsettled.difference_update(outcome.mail_id for outcome in outcomes)
            committed.set()
        self._writer = None

    async def _write(self, outcomes: list[Outcome]) -> bool:
        try:
            if kept := [(o.mail_id, m.subject, m.raw) for o in outcomes if (m := o.for_mailbox)]:
                await self._pool.execute(_KEEP_IN_MAILBOX, *zip(*kept, strict=True))
            if plain := [o.mail_id for o in outcomes if o.is_plain]:
                await self._pool.execute(_SETTLE_SENT, plain)
                if len(plain) == len(outcomes):
                    return True
                outcomes = [o for o in outcomes if not o.is_plain]
            for table, statement in _SETTLE.items():
                if rows := [
                    (o.mail_id, o.status, o.reason, o.was_tried, o.retry_in, o.subject)
                    for o in outcomes
                    if o.table == table
                ]:
                    await self._pool.execute(statement, self._me, *zip(*rows, strict=True))
        except Exception as error:  # Whatever it is, giving up would leave every lane waiting.
            logger.warning("Could not store the outcomes of %d mails (%r). Trying again.", len(outcomes), error)
            return False
        return True


def _claim_sql(table: str, condition: str, also: str = "") -> str:
    return f"""
        UPDATE {table} SET leased_by = $1, leased_until = now() + interval '{LEASE_SECONDS} s' {also}
        WHERE id = ANY(ARRAY(
            SELECT id FROM {table}
            WHERE {condition} AND status = 'queued' AND due_at <= now() AND coalesce(leased_until < now(), true)
            ORDER BY due_at LIMIT $2 FOR UPDATE SKIP LOCKED
        ))
    """


def _claim_sends_sql(condition: str, skip: str, more: str, *, to_subscriber: bool) -> str:
    """Checks consent again, as it stands now. Mail to a subscriber follows them to a new address."""
    current = ", to_address = coalesce((SELECT email FROM subscribers WHERE id = subscriber_id), to_address)"
    holder = "id = e.subscriber_id" if to_subscriber else "organization_id = e.organization_id AND email = e.to_address"
    return f"""
        WITH e AS ({_claim_sql(SENDS, condition, current if to_subscriber else "")} RETURNING *)
        SELECT e.id, s.id AS subscriber_id, e.attempts, e.to_address AS email, s.first_name, s.last_name, s.metadata,
               {skip} AS skip {more}
        FROM e LEFT JOIN LATERAL (SELECT * FROM subscribers WHERE {holder} LIMIT 1) s ON true
    """


def _settle_sql(table: str, also: str) -> str:
    # A mail that went out is recorded even if the lease was lost, so that nobody sends it again.
    return f"""
        UPDATE {table} e SET
            status = o.status, leased_by = NULL, leased_until = NULL, attempts = attempts + o.was_tried::int,
            reason = CASE WHEN o.status = 'queued' THEN coalesce(o.reason, e.reason) ELSE o.reason END,
            due_at = CASE WHEN o.retry_in > 0 THEN now() + make_interval(secs => o.retry_in) ELSE due_at END,
            sent_at = CASE WHEN o.status = 'sent' THEN now() END {also}
        FROM unnest($2::uuid[], $3::text[], $4::text[], $5::bool[], $6::float8[], $7::text[])
            AS o (id, status, reason, was_tried, retry_in, subject)
        WHERE e.id = o.id AND e.id = ANY($2) AND (e.leased_by = $1 OR o.status = 'sent')
    """


# The recursion skips through the index from one source to the next, however much mail each has.
_SINGLE = "SELECT organization_id, origin FROM email_sends e WHERE status = 'queued' AND campaign_id IS NULL"
_SOURCES = f"""
    WITH RECURSIVE single AS (
        ({_SINGLE} ORDER BY 1, 2 LIMIT 1)
        UNION ALL
        SELECT next.* FROM single, LATERAL (
            {_SINGLE} AND (e.organization_id, e.origin) > (single.organization_id, single.origin) ORDER BY 1, 2 LIMIT 1
        ) next
    )
    SELECT organization_id, origin, NULL AS campaign_id, false AS is_cancelled FROM single
    UNION ALL
    SELECT organization_id, 'campaign', id, status = 'cancelled' FROM campaigns
    WHERE started_at IS NOT NULL AND sent_at IS NULL AND status IN ('sending', 'cancelled')
"""
_SETTLE = {
    SENDS: _settle_sql(
        SENDS,
        ", subject = coalesce(o.subject, e.subject), variables = CASE WHEN o.status = 'queued' THEN variables END",
    ),
    SYSTEM_MAILS: _settle_sql(
        SYSTEM_MAILS, ", sealed_variables = CASE WHEN o.status = 'queued' THEN sealed_variables ELSE '' END"
    ),
}
_SETTLE_SENT = """
    UPDATE email_sends
    SET status = 'sent', sent_at = now(), attempts = attempts + 1, reason = NULL, leased_by = NULL, leased_until = NULL
    WHERE id = ANY($1)
"""
_KEEP_IN_MAILBOX = """
    INSERT INTO mailbox_messages (id, organization_id, to_address, subject, raw)
    SELECT e.id, e.organization_id, e.to_address, m.subject, m.raw
    FROM unnest($1::uuid[], $2::text[], $3::bytea[]) AS m (id, subject, raw) JOIN email_sends e USING (id)
    ON CONFLICT DO NOTHING
"""
