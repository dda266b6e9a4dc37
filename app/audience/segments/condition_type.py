"""What the definition of a segment condition consists of. The definitions are in `conditions`."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Exists, Select, false, func

from app.audience.segments.operators import Comparison, Operator, ValueKind
from app.core.inputs import BadValue, reference
from app.models.handles import Tenant


@dataclass(frozen=True)
class Rows:
    """Choices that are rows of the organization, such as its tags. A condition stores the row's id."""

    noun: str
    ids: Select[UUID]  # Those that a condition may name.
    list_labels: Callable[[Tenant], Awaitable[Mapping[UUID, str]]]


@dataclass(frozen=True)
class ConditionType:
    """Something that a segment can ask about a subscriber. The builder, the API and the engine all read this."""

    name: str  # The `subject` in stored rules and in the API, so it never changes.
    label: str
    operators: tuple[Operator, ...]  # The builder starts with the first.
    # SQL about `Subscriber`. It sees no operator that negates another, and NULL counts as no match.
    where: Callable[[Comparison], ColumnElement[bool]]
    _: KW_ONLY
    choices: Mapping[Any, str] | Rows | None = None  # Labels by value. They make the builder's input a select.
    # Cleans a value or raises `BadValue`. Without it, a value is one of the choices, or of the operator's kind.
    rule: Callable[[str], object] | None = None
    sentence: str = "{label} {operator} {value}"
    is_never_null: bool = False  # Spares `where` a coalesce, which would keep it from using an index.

    def parse_value(self, operator: Operator, value: str) -> str:
        """Returns the value as it is stored, or raises `BadValue`."""
        if operator.kind is ValueKind.NONE:
            return ""
        if self.rule:
            return str(self.rule(value))
        if isinstance(self.choices, Rows):
            return str(reference(value))
        if self.choices is not None and value not in self.choices:
            raise BadValue("Choose one of the options.")
        return operator.kind.parse(value)

    async def validate_reference(self, tenant: Tenant, value: str) -> None:
        """Raises if the value names a row that the organization lacks. It is then held until the transaction ends."""
        if isinstance(self.choices, Rows) and value:
            query = self.choices.ids.filter_by(id=UUID(value)).with_for_update(read=True, key_share=True)
            if not await tenant.db.scalar(query):
                raise BadValue(f"There is no such {self.choices.noun}. Choose again.")

    async def list_choices(self, tenant: Tenant) -> dict[str, str] | None:
        """Returns the labels by value, or None if the value is typed in."""
        labels = await self.choices.list_labels(tenant) if isinstance(self.choices, Rows) else self.choices
        return None if labels is None else {str(value): label for value, label in labels.items()}

    def build(self, operator: Operator, value: str, key: str, now: datetime) -> ColumnElement[bool]:
        """Builds SQL that is never NULL, so that it and its negation together match everyone."""
        matches = self.where(Comparison(Operator(operator.negates or operator), value, key, now))
        if not self.is_never_null and not isinstance(matches, Exists):
            matches = func.coalesce(matches, false())
        return ~matches if operator.negates else matches
