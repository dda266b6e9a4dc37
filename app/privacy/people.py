"""Works out who a person is from their address: their subscribers, and which address they had when.

An address passes from one person to the next when a subscriber moves away from it. So a row that names only an address
belongs to whoever had that address when the row was made.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import Executable, Text, bindparam, exists, false, func, literal, null, or_, select, union, union_all
from sqlalchemy.orm import aliased

from app.audience.consent import address_hashes
from app.audience.subscribers import duplicates, subscribers
from app.events import EventType
from app.models import person
from app.models.audience import FormerAddress, Subscriber
from app.models.base import Base
from app.models.events import Event
from app.models.handles import Tenant
from app.models.person import PersonalData

# Written out, or a prepared statement could not use the partial index.
_IS_DELETION = Event.type == literal(EventType.SUBSCRIBER_DELETED.value, literal_execute=True)
_DELETED_ADDRESS = Event.payload["email"].astext


class Period(NamedTuple):
    """A time in which an address was the person's. None is an open end."""

    email: str
    since: datetime | None
    until: datetime | None
    is_passed_on: bool  # Another subscriber has had the address since, or another period of it has begun.


@dataclass(frozen=True)
class Person:
    subscribers: list[Subscriber]  # The one with the address first, and then any duplicates.
    present: list[str]
    ids: list[UUID]  # Those of the subscribers, and of deleted ones who had one of the addresses in its period.
    periods: list[Period]
    hashes: list[bytes]  # The keyed hashes of `addresses`.

    @property
    def addresses(self) -> list[str]:
        """The present one, and the former ones that no other subscriber has had since."""
        former = (period.email for period in self.periods if period.until and not period.is_passed_on)
        return list(dict.fromkeys([*self.present, *former]))

    @property
    def mention(self) -> str:
        """A regular expression that finds, in free text, the addresses that nobody else has had since."""
        return _pattern(period.email for period in self.periods if not period.is_passed_on)

    @property
    def parameters(self) -> dict[str, Any]:
        """The values for the conditions in `models/person.py`."""
        emails, since, until, _ = map(list, zip(*self.periods, strict=True))
        return {
            "ids": self.ids,
            "present": self.present,
            "hashes": self.hashes,
            "emails": emails,
            "since": since,
            "until": until,
            "passed_on": [period.until if period.is_passed_on else None for period in self.periods],
            "mention": self.mention,
            "mentions": [_pattern([email]) for email in emails],
            "any_mention": _pattern(emails),
        }


def list_declarations() -> list[PersonalData]:
    """What each model that can hold a person says of its table."""
    models = sorted((mapper.class_ for mapper in Base.registry.mappers), key=lambda model: model.__name__)
    return [declared for model in models if (declared := model.personal_data())]


async def find_person(tenant: Tenant, email: str) -> Person:
    """Whoever has the address now. They need not be a subscriber."""
    subscriber = await subscribers.find_by_email(tenant, email)
    records = [subscriber, *await duplicates.list_duplicates(tenant, subscriber)] if subscriber else []
    present, ids = [each.email for each in records] or [email], {each.id for each in records}
    deletions = select(Event.subject).where(_IS_DELETION, person.had_address(_DELETED_ADDRESS, Event.created_at))
    while True:  # A deleted subscriber may have had further addresses, and those further deleted subscribers.
        periods = await tenant.db.execute(_select_periods(), {"address": email, "present": present, "ids": list(ids)})
        found = Person(records, present, list(ids), [Period(*row) for row in periods], hashes=[])
        deleted = set(await tenant.db.scalars(deletions, found.parameters))
        if deleted <= ids:
            return replace(found, hashes=await address_hashes.list_own(tenant, found.addresses))
        ids |= deleted


async def list_earlier_holders(tenant: Tenant, email: str) -> list[tuple[Subscriber, datetime]]:
    """The subscribers who moved away from the address, and when, the latest first."""
    moves = (
        select(Subscriber, FormerAddress.created_at)
        .join(FormerAddress, FormerAddress.subscriber_id == Subscriber.id)
        .where(FormerAddress.email == email, Subscriber.email != email)
        .order_by(FormerAddress.created_at.desc())
    )
    return [(who, when) for who, when in await tenant.db.execute(moves)]


@cache
def _select_periods() -> Executable:
    """A `Period` for each present address of the person, and for each that they moved away from."""
    address, move, left = bindparam("address", type_=Text), aliased(FormerAddress), FormerAddress
    last_move = select(func.max(move.created_at))

    # A wrong spelling of the present address counts with it, unless that is at another domain.
    spelling = func.unnest(func.spellings_of(address)).column_valued()
    spellings = select(spelling).where(func.split_part(spelling, "@", 2) == func.split_part(address, "@", 2))
    own = union(select(func.unnest(person.PRESENT_ADDRESSES).label("email")), spellings).subquery()
    present = select(own.c.email, last_move.where(move.email == own.c.email).scalar_subquery(), null(), false())

    since = last_move.where(move.email == left.email, move.created_at < left.created_at).scalar_subquery()
    is_passed_on = or_(
        exists().where(Subscriber.email == left.email),
        exists().where(move.email == left.email, move.created_at > left.created_at, ~person.has_id(move.subscriber_id)),
        exists().where(
            _IS_DELETION,
            left.email == _DELETED_ADDRESS,
            Event.created_at > left.created_at,
            ~person.has_id(Event.subject),
        ),
    )
    former = select(left.email, since, left.created_at, is_passed_on).where(person.has_id(left.subscriber_id))
    return union_all(present, former)


def _pattern(addresses: Iterable[str]) -> str:
    """A regular expression for any of the addresses, in Python and in Postgres. It does not find "ann@" in "joann@"."""
    return rf"(?<![\w.+-])(?:{'|'.join(map(re.escape, addresses))})(?![\w-]|\.\w)"
