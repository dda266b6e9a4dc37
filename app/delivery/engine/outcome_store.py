"""Claims rows under a lease, and stores their outcomes in shared commits.

It crosses tenants and runs thousands of times a second, so it has plain asyncpg connections of its own.
"""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from uuid import UUID, uuid4

import asyncpg

from app.core import totals
from app.core.db.database import plain_pool
from app.delivery.engine import claims
from app.delivery.engine.claims import SENDS, SYSTEM_MAILS
from app.mail.message.mime import Message
from app.models.outgoing import SendStatus

logger = logging.getLogger(__name__)

# A campaign's rows appear all at once, before the planner has statistics for them. Left to guess, it reads
# and sorts the whole campaign for every claim.
_PLANNER = {"enable_seqscan": "off", "enable_bitmapscan": "off", "enable_sort": "off", "jit": "off"}
_PLANNER |= {"plan_cache_mode": "force_generic_plan"}

_COUNTED_AS = {SendStatus.SENT: "sent", SendStatus.QUEUED: "deferred"}

Row = Any


@dataclass(slots=True)
class Outcome:
    """What became of a claimed row. With the status `QUEUED`, the row is released."""

    table: str
    mail_id: UUID
    status: SendStatus = SendStatus.QUEUED
    reason: str | None = None
    was_tried: bool = False
    retry_in: float = 0
    subject: str | None = None
    provider_id: str | None = None
    for_mailbox: Message | None = None
    # A campaign's mail that went out with nothing more to say. Nearly all are, so they have a shorter statement.
    is_plain: bool = False


class OutcomeStore:
    def __init__(self, pool: "asyncpg.Pool[Any]") -> None:
        self.pool = pool
        self.worker_id = uuid4()
        self._claimed: set[UUID] = set()
        self._pending: list[Outcome] = []
        self._committed = asyncio.Event()
        self._connection: Any = None
        self._writer: asyncio.Task[None] | None = None

    @classmethod
    async def open(cls, dsn: str) -> "OutcomeStore":
        return cls(await plain_pool(dsn, 4, _PLANNER))

    async def close(self, seconds: float) -> None:
        if self._writer:
            await asyncio.wait([self._writer], timeout=seconds)
        if self._writer:
            self._writer.cancel()
        self.pool.terminate()

    async def claim(self, statement: str, *arguments: object) -> list[Row]:
        # After an outage, our own lease may have run out on a mail whose outcome is still on its way.
        already_ours = self._claimed.copy()
        claimed = await self.pool.fetch(statement, self.worker_id, *arguments)
        rows = [row for row in claimed if row["id"] not in already_ours]
        self._claimed.update(row["id"] for row in rows)
        return rows

    def has_claimed_any(self, mail_ids: Sequence[UUID]) -> bool:
        return not self._claimed.isdisjoint(mail_ids)

    async def renew(self, table: str, mail_ids: Sequence[UUID]) -> None:
        await self.pool.execute(
            f"UPDATE {table} SET leased_until = now() + interval '{claims.LEASE_SECONDS} s'"
            " WHERE id = ANY($1) AND leased_by = $2",
            mail_ids,
            self.worker_id,
        )

    def save(self, outcomes: list[Outcome]) -> asyncio.Event:
        """Returns an event that is set once the outcomes are committed, with all others that arrived meanwhile."""
        self._pending += outcomes
        self._writer = self._writer or asyncio.create_task(self._write_pending())
        return self._committed

    async def _write_pending(self) -> None:
        while self._pending:
            outcomes, committed = self._pending, self._committed
            self._pending, self._committed = [], asyncio.Event()
            while not await self._write(outcomes):  # noqa: ASYNC110 (Nothing announces its return.)
                await asyncio.sleep(1)
            self._claimed.difference_update([outcome.mail_id for outcome in outcomes])
            totals.unreported.update(
                ("mails", _COUNTED_AS.get(o.status, "failed")) for o in outcomes if o.was_tried or o.is_plain
            )
            committed.set()
        self._writer = None

    async def _write(self, outcomes: list[Outcome]) -> bool:
        try:
            # It keeps one connection, as taking one from the pool costs as much as the statement.
            self._connection = self._connection or await self.pool.acquire()
            if plain := [o.mail_id for o in outcomes if o.is_plain]:
                await self._connection.execute(_MARK_SENT, plain)
            if len(plain) < len(outcomes):
                await self._write_in_full([outcome for outcome in outcomes if not outcome.is_plain])
        except Exception as error:  # Whatever it is, giving up would leave every connection waiting.
            logger.warning("Could not store the outcomes of %d mails (%r). Trying again.", len(outcomes), error)
            connection, self._connection = self._connection, None
            with suppress(Exception):
                await self.pool.release(connection)
            return False
        return True

    async def _write_in_full(self, outcomes: list[Outcome]) -> None:
        if kept := [(o.mail_id, o.for_mailbox.subject, o.for_mailbox.raw) for o in outcomes if o.for_mailbox]:
            await self._connection.execute(_KEEP_IN_MAILBOX, *zip(*kept, strict=True))
        for table, statement in _UPDATES.items():
            rows = [
                (o.mail_id, o.status, o.reason, o.was_tried, o.retry_in, o.subject, o.provider_id)
                for o in outcomes
                if o.table == table
            ]
            if rows:
                await self._connection.execute(statement, self.worker_id, *zip(*rows, strict=True))
        if deferred := [o.mail_id for o in outcomes if o.retry_in and o.was_tried]:
            await self._connection.execute(_DEFER_FOLLOWERS, deferred)


def _make_update(table: str, also: str) -> str:
    # A mail that went out is recorded even if the lease was lost, so that nobody sends it again.
    return f"""
        UPDATE {table} e SET
            status = o.status, leased_by = NULL, leased_until = NULL, attempts = attempts + o.was_tried::int,
            reason = CASE WHEN o.status = 'queued' THEN coalesce(o.reason, e.reason) ELSE o.reason END,
            due_at = CASE WHEN o.retry_in > 0 THEN now() + make_interval(secs => o.retry_in) ELSE due_at END,
            batch_id = CASE WHEN o.status = 'queued' THEN batch_id END, provider_message_id = o.provider_id,
            sent_at = CASE WHEN o.status = 'sent' THEN now() END, {also}
        FROM unnest($2::uuid[], $3::text[], $4::text[], $5::bool[], $6::float8[], $7::text[], $8::text[])
            AS o (id, status, reason, was_tried, retry_in, subject, provider_id)
        WHERE e.id = o.id AND e.id = ANY($2) AND (e.leased_by = $1 OR o.status = 'sent')
    """


_UPDATES = {
    SENDS: _make_update(
        SENDS,
        # No address means that the person was erased while the mail was on its way.
        "subject = CASE WHEN e.to_address <> '' THEN coalesce(o.subject, e.subject) END,"
        " variables = CASE WHEN o.status = 'queued' THEN variables END",
    ),
    SYSTEM_MAILS: _make_update(
        SYSTEM_MAILS, "sealed_variables = CASE WHEN o.status = 'queued' THEN sealed_variables ELSE '' END"
    ),
}
_MARK_SENT = """
    UPDATE email_sends
    SET status = 'sent', sent_at = now(), attempts = attempts + 1, reason = NULL, leased_by = NULL, leased_until = NULL
    WHERE id = ANY($1)
"""
# The later mails of a sequence cannot go before a deferred one. If they stayed due, every claim would read them again.
_DEFER_FOLLOWERS = """
    UPDATE email_sends later SET due_at = e.due_at FROM email_sends e
    WHERE e.id = ANY($1) AND e.origin = 'sequence' AND later.id = ANY(ARRAY(
        SELECT id FROM (SELECT * FROM email_sends WHERE subscriber_id = e.subscriber_id OFFSET 0) theirs
        WHERE automation_id = e.automation_id AND status = 'queued' AND due_at < e.due_at
    ))
"""
_KEEP_IN_MAILBOX = """
    INSERT INTO mailbox_messages (id, organization_id, to_address, subject, raw)
    SELECT e.id, e.organization_id, e.to_address, m.subject, m.raw
    FROM unnest($1::uuid[], $2::text[], $3::bytea[]) AS m (id, subject, raw) JOIN email_sends e USING (id)
    WHERE e.to_address <> ''
    ON CONFLICT DO NOTHING
"""
