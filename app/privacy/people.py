"""Where an organization's tables can hold one person. Export and erasure both start from here.

An address passes from one person to the next when a subscriber moves away from it. So a row that names only an address
belongs to whoever had that address when the row was made.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import select

from app.audience.subscribers import duplicates, subscribers
from app.models.audience import FormerAddress, Subscriber
from app.models.handles import Tenant

# The SQL here takes `Traces.parameters`.
IDS = "ANY(CAST(:ids AS uuid[]))"


def while_theirs_sql(email: str, at: str) -> str:
    """Whether the address was the person's at that time."""
    return f"""{email} = ANY(CAST(:emails AS text[])) AND EXISTS (
        SELECT FROM unnest(CAST(:emails AS text[]), CAST(:since AS timestamptz[]), CAST(:until AS timestamptz[]))
            AS period (address, since, until)
        WHERE address = {email} AND tstzrange(since, until, '(]') @> {at}
    )"""


MAILS = f"""
    SELECT id FROM email_sends WHERE organization_id = :org AND subscriber_id = {IDS}
    UNION
    SELECT id FROM email_sends
    WHERE organization_id = :org AND subscriber_id IS NULL AND {while_theirs_sql("to_address", "created_at")}
"""
# A report can outlive its mail.
REPORTS = f"""
    SELECT id FROM mail_feedback WHERE organization_id = :org AND email_send_id IN ({MAILS})
    UNION
    SELECT id FROM mail_feedback f WHERE organization_id = :org AND {while_theirs_sql("email", "mailed_at")}
      AND NOT EXISTS (SELECT FROM email_sends WHERE id = f.email_send_id)
"""
SIGNUPS = f"""
    SELECT id FROM signups
    WHERE organization_id = :org AND {while_theirs_sql("email", "coalesce(confirmed_at, created_at)")}
"""

_DELETIONS = "events WHERE organization_id = :org AND type = 'subscriber.deleted'"
_DELETED_RECORDS = f"""SELECT subject FROM {_DELETIONS} AND {while_theirs_sql("payload ->> 'email'", "created_at")}"""
_MOVES = "former_addresses m WHERE m.organization_id = :org AND m.email = own.email"
# A wrong spelling of the present address counts with it, unless that is at another domain.
_PERIODS = f"""
    SELECT email, (SELECT max(created_at) FROM {_MOVES}), NULL::timestamptz, false FROM (
        SELECT unnest(CAST(:present AS text[]))
        UNION
        SELECT spelling FROM unnest(spellings_of(:email)) AS spelling
        WHERE split_part(spelling, '@', 2) = split_part(:email, '@', 2)
    ) AS own (email)
    UNION ALL
    SELECT email, (SELECT max(created_at) FROM {_MOVES} AND m.created_at < own.created_at), created_at,
        EXISTS (SELECT FROM subscribers WHERE organization_id = :org AND email = own.email)
        OR EXISTS (SELECT FROM {_MOVES} AND m.created_at > own.created_at AND NOT m.subscriber_id = {IDS})
        OR EXISTS (
            SELECT FROM {_DELETIONS} AND payload ->> 'email' = own.email AND created_at > own.created_at
              AND NOT subject = {IDS}
        )
    FROM former_addresses own WHERE organization_id = :org AND subscriber_id = {IDS}
"""


class Period(NamedTuple):
    """A time in which an address was the person's. None is an open end."""

    email: str
    since: datetime | None
    until: datetime | None
    is_passed_on: bool  # Another subscriber has had the address since, or another period of it has begun.


@dataclass(frozen=True)
class Traces:
    subscribers: list[Subscriber]  # The one with the address first, and then any duplicates.
    present: list[str]
    ids: list[UUID]  # Those of the subscribers, and of deleted ones who had one of the addresses in its period.
    periods: list[Period]

    @property
    def addresses(self) -> list[str]:
        """The present one, and the former ones that no other subscriber has had since."""
        former = (period.email for period in self.periods if period.until and not period.is_passed_on)
        return list(dict.fromkeys([*self.present, *former]))

    @property
    def parameters(self) -> dict[str, Any]:
        emails, since, until, _ = map(list, zip(*self.periods, strict=True))
        own = {"ids": self.ids, "present": self.present, "addresses": self.addresses}
        return own | {"emails": emails, "since": since, "until": until}


async def find_person(tenant: Tenant, email: str) -> Traces:
    """Of whoever has the address now. They need not be a subscriber."""
    subscriber = await subscribers.find_by_email(tenant, email)
    records = [subscriber, *await duplicates.list_duplicates(tenant, subscriber)] if subscriber else []
    present, ids = [each.email for each in records] or [email], {each.id for each in records}
    while True:
        periods = await tenant.sql(_PERIODS, email=email, present=present, ids=list(ids))
        found = Traces(records, present, list(ids), [Period(*row) for row in periods])
        deleted = set((await tenant.sql(_DELETED_RECORDS, **found.parameters)).scalars())
        if deleted <= ids:
            return found
        ids |= deleted


async def list_earlier_holders(tenant: Tenant, email: str) -> list[tuple[Subscriber, datetime]]:
    """The subscribers who moved away from the address, and when, the latest first."""
    moves = select(Subscriber, FormerAddress.created_at).join(
        FormerAddress, FormerAddress.subscriber_id == Subscriber.id
    )
    moves = moves.where(FormerAddress.email == email, Subscriber.email != email)
    return [(who, when) for who, when in await tenant.db.execute(moves.order_by(FormerAddress.created_at.desc()))]
