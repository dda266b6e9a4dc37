"""A fingerprint of the people whom a confirmation page counted, which its form sends back."""

from dataclasses import dataclass
from typing import Any
from uuid import UUID

from sqlalchemy import Select, SQLColumnExpression, Text, cast, func

from app.core.errors import Conflict
from app.core.inputs import BadValue
from app.core.text.words import pluralize
from app.models.handles import Tenant

_NOBODY = UUID(int=0)


@dataclass(frozen=True)
class Headcount:
    """Two are equal only if they count the same people. Ids grow with time, so `newest` tells who was added since."""

    number: int
    newest: UUID
    checksum: int

    def __str__(self) -> str:
        return f"{self.number}_{self.newest}_{self.checksum}"


async def take(tenant: Tenant, people: Select[Any], ids: SQLColumnExpression[UUID]) -> Headcount:
    newest_id = func.max(cast(ids, Text).collate("C"))  # Postgres has no max() of UUIDs.
    summary = people.with_only_columns(func.count(ids), newest_id, func.sum(func.uuid_hash_extended(ids, 0)))
    number, newest, checksum = (await tenant.db.execute(summary)).one()
    return Headcount(number, UUID(newest) if newest else _NOBODY, int(checksum or 0))


def parse(text: str | None) -> Headcount | None:
    """Reads what `str` made of a headcount."""
    if not text:
        return None
    try:
        number, newest, checksum = text.split("_")
        return Headcount(int(number), UUID(newest), int(checksum))
    except ValueError:
        raise BadValue("Go back to the list and select them again.") from None


def refuse_if_grown(confirmed: str, number: int) -> None:
    """Refuses if more people are affected than the number that the user `confirmed`, where the form sent one."""
    if confirmed and not (confirmed.isdecimal() and len(confirmed) < 12 and number <= int(confirmed)):
        raise Conflict(f"Nothing was done, as this now affects more people: {pluralize(number, 'subscriber')}.")
