"""How a model declares its personal data, and the conditions with which it finds one person's rows.

A model overrides `Base.personal_data`, and `app.privacy` builds a person's export and erasure from those declarations.
The conditions here are made of parameters, whose values are `privacy.people.Person.parameters`.
"""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    ColumnElement,
    DateTime,
    Delete,
    LargeBinary,
    Select,
    SQLColumnExpression,
    Text,
    Update,
    Uuid,
    any_,
    bindparam,
    cast,
    exists,
    false,
    func,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

# The values of `erase` for a row whose `link` to its subscriber does the work.
CASCADE = "It is deleted with its subscriber."
UNLINK = "It names nobody once its subscriber is deleted."

# Their subscribers' ids, those of deleted ones included.
IDS = bindparam("ids", type_=ARRAY(Uuid))
# The address that they have now, and any wrong spelling under which it is stored too.
PRESENT_ADDRESSES = bindparam("present", type_=ARRAY(Text))
_HASHES = bindparam("hashes", type_=ARRAY(LargeBinary))
# These have one item for each period in which an address was theirs.
_EMAILS, _MENTIONS = (bindparam(name, type_=ARRAY(Text)) for name in ("emails", "mentions"))
_SINCE, _UNTIL, _PASSED_ON = (
    bindparam(name, type_=ARRAY(DateTime(timezone=True))) for name in ("since", "until", "passed_on")
)
# Regular expressions: for the addresses that nobody else has had since, and for all.
_MENTION, _ANY_MENTION = (bindparam(name, type_=Text) for name in ("mention", "any_mention"))
_NO_ROWS = false()


@dataclass(frozen=True)
class Export:
    """One list in a person's export, under the key `name`. The query's columns are the keys of each item."""

    name: str
    query: Select[*tuple[Any, ...]]
    rows: ColumnElement[bool] | None = None  # If these are not the rows that are erased.


@dataclass(frozen=True)
class PersonalData:
    """What a table holds about a person. `rows` finds theirs, and is added to both statements as a condition.

    In place of a statement, a sentence says why nothing is exported, or why the rows are kept or what else erases them.
    """

    export: Export | str
    erase: Update | Delete | str
    rows: ColumnElement[bool] = _NO_ROWS


OF_A_MEMBER = PersonalData(
    export="It is about a member of a team, and not about a reader.",
    erase="`accounts.profiles.delete_account` erases it.",
)


def has_id(subscriber_id: SQLColumnExpression[Any]) -> ColumnElement[bool]:
    return subscriber_id == any_(IDS)


def has_hash(email_hash: SQLColumnExpression[bytes]) -> ColumnElement[bool]:
    return email_hash == any_(_HASHES)


def had_address(email: SQLColumnExpression[str], at: Any) -> ColumnElement[bool]:
    """Whether the address was the person's at that time."""
    periods = func.unnest(_EMAILS, _SINCE, _UNTIL).table_valued("email", "since", "until").render_derived()
    return (email == any_(_EMAILS)) & _is_in_period(periods, at, periods.c.email == email)


def was_mentioned(text: Any, at: Any) -> ColumnElement[bool]:
    """Whether text from that time names them. An address that they left counts until someone else has it."""
    periods = func.unnest(_MENTIONS, _SINCE, _PASSED_ON).table_valued("mention", "since", "until").render_derived()
    return _matches(text, _ANY_MENTION) & _is_in_period(periods, at, _matches(text, periods.c.mention))


def is_mentioned(text: Any) -> ColumnElement[bool]:
    """Whether the text or JSON holds an address of theirs that nobody else has had since."""
    return _matches(text, _MENTION)


def redact(column: Any) -> ColumnElement[Any]:
    """The text or JSON with a placeholder for each address that `is_mentioned` finds."""
    text = func.regexp_replace(cast(column, Text), _MENTION, "erased@example.invalid", "gi")
    return cast(text, JSONB) if isinstance(column.type, JSONB) else text


def _matches(text: Any, pattern: Any) -> ColumnElement[bool]:
    return cast(text, Text).bool_op("~*")(pattern)


def _is_in_period(periods: Any, at: Any, condition: ColumnElement[bool]) -> ColumnElement[bool]:
    period = func.tstzrange(periods.c.since, periods.c.until, "(]")
    return exists().select_from(periods).where(period.bool_op("@>")(at), condition).correlate_except(periods)
