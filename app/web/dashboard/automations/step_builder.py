"""A sequence's steps as a form. The server redraws them for each change to their number, order or kind."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any
from uuid import UUID

from app.audience.segments import segments
from app.audience.tags import tags
from app.automations import sequences
from app.automations.sequences import StepDetails
from app.campaigns.templates import templates
from app.core.errors import Invalid
from app.core.inputs import BadValue, optional_reference, whole_number
from app.models.automations import Step, StepKind
from app.models.handles import Tenant
from app.web.forms.forms import Form

_MINUTES_IN = {"days": 24 * 60, "hours": 60, "minutes": 1}
FIELDS = ("step_id", "step_kind", "step_value", "step_unit")


@dataclass
class Row:
    """One step as it is typed. Its `value` is an id, or for a wait a number of the `unit`."""

    id: str = ""
    kind: StepKind = StepKind.SEND
    value: str = ""
    unit: str = "days"
    key: str = ""  # The end of its controls' ids, which stays the same when rows move, come and go.
    # How many people are at this step, and how many would miss it because it was moved above them.
    here: int = 0
    missing: int = 0

    @classmethod
    def from_step(cls, step: Step) -> "Row":
        unit = next(unit for unit, minutes in _MINUTES_IN.items() if step.minutes % minutes == 0)
        value = step.template_id or step.tag_id or step.segment_id or step.minutes // _MINUTES_IN[unit]
        return cls(str(step.id), step.kind, str(value), unit)

    @property
    def needs(self) -> str:
        return sequences.REQUIRED_FIELD[self.kind]

    def details(self) -> StepDetails:
        given: dict[str, Any] = {"id": self.id, "kind": self.kind, self.needs: self.value}
        if self.kind is StepKind.WAIT:
            minutes = _MINUTES_IN.get(self.unit, 1)
            given["minutes"] = minutes * whole_number(1, sequences.MAX_WAIT_MINUTES // minutes)(self.value)
        return StepDetails(**given)


async def list_choices(tenant: Tenant) -> dict[str, dict[str, str]]:
    """What a step can name, as labels by id, for each kind of value."""
    return {
        "template_id": {str(template.id): template.name for template in await templates.list_templates(tenant)},
        "tag_id": {str(key): text for key, text in tags.distinct_labels(await tags.list_tags(tenant)).items()},
        "segment_id": {str(segment.id): segment.name for segment in await segments.list_segments(tenant)},
    }


async def count_people(tenant: Tenant, rows: list[Row]) -> None:
    """Fills in `here` and `missing`, so that the editor shows what saving would do."""
    by_id: dict[UUID | None, Row] = {}
    for row in rows:
        with suppress(BadValue):
            by_id[optional_reference(row.id)] = row
    places = {step_id: place for place, step_id in enumerate(by_id)}
    saved = await sequences.count_runs_at(tenant, [step_id for step_id in by_id if step_id])
    kept = [(step, here) for step, here in saved if step.kind is by_id[step.id].kind]
    for position, (step, here) in enumerate(kept):
        by_id[step.id].here = here
        by_id[step.id].missing = sum(there for above, there in kept[:position] if places[above.id] > places[step.id])


def to_inputs(rows: list[Row]) -> dict[str, Any]:
    """The values of the form's fields, as `read` takes them."""
    return {name: [getattr(row, name.removeprefix("step_")) for row in rows] for name in FIELDS}


def read(form: Form) -> list[Row]:
    columns, keys = map(form.values, FIELDS), iter(form.values("step_key"))
    try:
        sent = zip(*columns, strict=True)
        return _with_keys([Row(id_, StepKind(kind), value, unit, next(keys, "")) for id_, kind, value, unit in sent])
    except ValueError:
        raise Invalid(steps="The steps could not be read. Reload the page.") from None


def parse_steps(form: Form) -> list[StepDetails]:
    steps, errors = [], {}
    for position, row in enumerate(read(form)):
        try:
            steps.append(row.details())
        except (Invalid, BadValue) as error:
            errors[f"steps.{position}"] = str(error)
    if errors:
        raise Invalid(**errors)
    return steps


def apply_edit(rows: list[Row], edit: str) -> list[Row]:
    """Adds, removes, moves or retypes a row. `edit` is a verb, a colon, and a step's position or the kind to add."""
    verb, _, what = edit.partition(":")
    with suppress(IndexError, ValueError):
        if verb == "add" and len(rows) < sequences.MAX_STEPS:
            rows.append(Row(kind=StepKind(what), value="1" if what == StepKind.WAIT else ""))
        elif verb == "remove":
            del rows[int(what)]
        elif verb in ("up", "down"):
            rows.insert(max(0, int(what) + (1 if verb == "down" else -1)), rows.pop(int(what)))
        elif verb == "kind":
            row = rows[int(what)]
            if row.value.isdigit() != (row.kind is StepKind.WAIT):
                row.value = "1" if row.kind is StepKind.WAIT else ""
    return _with_keys(rows)


def _with_keys(rows: list[Row]) -> list[Row]:
    taken = {row.key for row in rows}
    free = (key for key in map(str, count()) if key not in taken)
    for row in rows:
        row.key = row.key or next(free)
    return rows
