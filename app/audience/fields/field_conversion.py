"""What becomes of a field's stored values under a new type or new options. The preview and the job share this."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import func, select

from app.audience.fields import field_values
from app.core.inputs import BadValue, Input, one_of
from app.core.text import dates, numbers
from app.core.text.dates import DateOrder
from app.core.text.numbers import DecimalMark
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.segments import FieldDefinition, FieldType

MAX_VALUES = 20_000
_SAMPLE_SIZE = 3
_AMBIGUOUS = "It can be read in two ways."


class Notation(Input):
    """How the stored text writes dates and numbers, as far as that is known."""

    date_order: Annotated[DateOrder | None, one_of(DateOrder, required=False)] = None
    decimal_mark: Annotated[DecimalMark | None, one_of(DecimalMark, required=False)] = None


@dataclass
class StoredValue:
    """One distinct value of a field, and what becomes of it: `after`, or the `reason` why it does not fit."""

    before: Any
    count: int
    sample_ids: list[UUID]  # A few of the subscribers who have it.
    after: Any = None
    reason: str = ""

    @property
    def is_rewritten(self) -> bool:
        """Whether it reads differently afterwards. The text "12" that becomes the number 12 does not."""
        return not self.reason and field_values.as_text(self.before) != field_values.as_text(self.after)


@dataclass
class Survey:
    """A field's distinct values, the most common first, with what a conversion would do to each."""

    notation: Notation
    values: list[StoredValue] = field(default_factory=list)
    unclear: str | None = None  # A value that can be read in two ways, if no other value shows which is meant.
    unread_count: int = 0  # The subscribers whose values are beyond the first `MAX_VALUES`.

    @property
    def changes(self) -> list[StoredValue]:
        return [each for each in self.values if not each.reason and repr(each.after) != repr(each.before)]

    @property
    def misfits(self) -> list[StoredValue]:
        return [each for each in self.values if each.reason]


def convert(definition: FieldDefinition, value: Any, notation: Notation) -> Any:
    """Gives a value the field's type, as an import would. Raises `BadValue` sooner than guess or lose digits."""
    if not isinstance(value, str):
        return field_values.parse(definition, value)
    if definition.type is FieldType.DATE and not notation.date_order and dates.detect_order([value.strip()])[1]:
        raise BadValue(_AMBIGUOUS)
    if definition.type is FieldType.NUMBER and not notation.decimal_mark and numbers.detect_mark([value.strip()])[1]:
        raise BadValue(_AMBIGUOUS)
    result = field_values.parse_text(definition, value, notation.date_order, notation.decimal_mark)
    if definition.type is FieldType.NUMBER:
        plain = numbers.normalise(value.strip(), notation.decimal_mark)
        if re.match(r"\+|-?0\d", plain):
            raise BadValue(f"As a number it would lose its leading {'+' if plain[0] == '+' else 'zero'}.")
        if Decimal(plain) != Decimal(repr(result)):
            raise BadValue("As a number it would lose digits.")
    return result


async def survey(tenant: Tenant, definition: FieldDefinition, given: Notation) -> Survey:
    """Tries the conversion on every value, and stores nothing. A notation that the values show beats the given one."""
    found = Survey(Notation())
    found.values, found.unread_count = await _list_stored_values(tenant, definition.key)
    texts = [each.before.strip() for each in found.values if isinstance(each.before, str)]
    if definition.type is FieldType.DATE:
        order, unclear = dates.detect_order(texts)
        found.notation, found.unclear = Notation(date_order=order or given.date_order), None if order else unclear
    elif definition.type is FieldType.NUMBER:
        mark, unclear = numbers.detect_mark(texts)
        found.notation, found.unclear = Notation(decimal_mark=mark or given.decimal_mark), None if mark else unclear
    for each in found.values:
        try:
            each.after = convert(definition, each.before, found.notation)
        except BadValue as error:
            each.reason = str(error)
    return found


async def _list_stored_values(tenant: Tenant, key: str) -> tuple[list[StoredValue], int]:
    value, count = Subscriber.fields[key].label("value"), func.count()
    sample_ids = func.array_agg(Subscriber.id)[1:_SAMPLE_SIZE]
    query = select(value, count, sample_ids, func.sum(count).over()).where(Subscriber.fields[key].astext != "")
    rows = (await tenant.db.execute(query.group_by("value").order_by(count.desc(), "value").limit(MAX_VALUES))).all()
    values = [StoredValue(*row[:3]) for row in rows]
    return values, int(rows[0][3]) - sum(each.count for each in values) if rows else 0
