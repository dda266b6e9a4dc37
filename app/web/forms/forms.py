"""A form's values and errors. Whatever is refused inside `with form:` is kept for showing beside the fields.

with form:
    note = await notes.add(tenant, subscriber, form.read(NoteDetails))
    return View(...)
return View("audience/notes/_new.html", form=form)

A form that edits something stored is made with `Form.for_edit` or `Form.from_row`. Its handler locks the row, makes
that form again, and calls `form.merge` with it before reading. So a save changes only what its user changed.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, TypeVar, get_origin, get_type_hints

from litestar.datastructures import UploadFile

from app.core.errors import Conflict, Invalid, PostwrenError, RateLimited
from app.core.inputs import Input, without_control_characters
from app.web.forms import three_way_merge
from app.web.forms.three_way_merge import Field

T = TypeVar("T", bound=Input)

# The hidden field in which an edit form says what it showed at first.
BASELINE = "baseline"


class Form:
    def __init__(self, pairs: Iterable[tuple[str, Any]] = (), /, **values: Any) -> None:
        self._values: dict[str, list[Any]] = {}
        for name, value in pairs:
            self._values.setdefault(name, []).append(value)
        self._checkbox_lists: set[str] = set()
        self.refusal: PostwrenError | None = None
        # The stored value of each field that this user and someone else have both changed.
        self.clashes: dict[str, str] = {}
        for name, value in values.items():
            self.set(name, value)

    @classmethod
    def from_request(cls, pairs: Iterable[tuple[str, Any]]) -> "Form":
        """A submitted form, without the control characters that pasted text brings along and nobody can see."""
        return cls((name, without_control_characters(v) if isinstance(v, str) else v) for name, v in pairs)

    @classmethod
    def for_edit(cls, **stored: Any) -> "Form":
        """An edit form with the stored values, and the baseline that `merge` needs."""
        form = cls(**stored)
        form.set(BASELINE, three_way_merge.build_baseline(form._values))
        return form

    @classmethod
    def from_row(cls, kind: type[Input], row: object, **more: Any) -> "Form":
        """An edit form with the row's present values for the fields of `kind`."""
        return cls.for_edit(**{name: getattr(row, name) for name in get_type_hints(kind)} | more)

    def set(self, name: str, value: Any) -> None:
        """Gives a field a value as a browser would send it. A list stands for ticked boxes."""
        if isinstance(value, list):
            self._checkbox_lists.add(name)
        items = value if isinstance(value, list) else [value]
        self._values[name] = ["on" if v is True else str(v) for v in items if v is not None and v is not False]
        if not self._values[name]:
            del self._values[name]

    def merge(self, stored: "Form", **groups: Sequence[str]) -> None:
        """Takes the stored value for each field that the user left alone, and refuses those that both changed.

        Each of the `groups` names fields that make sense only together, and are merged as one. After a refusal the form
        counts as showing what is stored now, so saving it again settles a clash. A form with no baseline, such as a
        script's, is taken as it is.
        """
        if not self.value(BASELINE):
            return
        baseline, present = (three_way_merge.parse_baseline(form.value(BASELINE)) for form in (self, stored))
        self.set(BASELINE, stored.value(BASELINE))
        grouped = set(chain.from_iterable(groups.values()))
        singles = {name: [name] for name in present | baseline if name not in grouped}
        for label, names in (singles | groups).items():
            fields = [Field(baseline.get(name, []), self.values(name), stored.values(name)) for name in names]
            if label in singles and label in stored._checkbox_lists:
                self.set(label, fields[0].merge_checkboxes())
            elif all(field.is_untouched for field in fields):
                for name in names:
                    self.set(name, stored.values(name))
            elif three_way_merge.is_clash(fields):
                self.clashes[label] = stored.value(label)
        if self.clashes:
            raise Invalid(**dict.fromkeys(self.clashes, three_way_merge.CLASH))

    def with_refusal(self, refusal: PostwrenError | None) -> "Form":
        self.refusal = refusal
        return self

    def names(self) -> list[str]:
        return list(self._values)

    def value(self, name: str) -> str:
        return next(iter(self.values(name)), "")

    def values(self, name: str) -> list[str]:
        return [value for value in self._values.get(name, []) if isinstance(value, str)]

    def file(self, name: str) -> UploadFile:
        for value in self._values.get(name, []):
            if isinstance(value, UploadFile):
                return value
        raise Invalid(**{name: "Choose a file."})

    def as_text(self) -> str:
        """Everything that was sent, as text to compare. A file counts by its name."""
        return repr([(name, [getattr(v, "filename", v) for v in values]) for name, values in self._values.items()])

    def read(self, kind: type[T], **given: Any) -> T:
        """Builds an `Input` from the fields of the same names. Values that are `given` take their place."""
        values: dict[str, Any] = {}
        hints = get_type_hints(kind)
        for field in dataclasses.fields(kind):  # type: ignore[arg-type]
            name = field.name
            if hints[name] is bool:
                values[name] = name in self._values
            elif get_origin(hints[name]) is list:
                values[name] = self.values(name)
            elif name in self._values or field.default is dataclasses.MISSING:
                values[name] = self.value(name)
        return kind(**values | given)

    @property
    def errors(self) -> dict[str, str]:
        return self.refusal.errors if isinstance(self.refusal, Invalid) else {}

    @property
    def problem(self) -> str:
        """A refusal that belongs to no one field."""
        return str(self.refusal) if self.refusal and not self.errors else ""

    def __enter__(self) -> "Form":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if isinstance(error, Invalid | Conflict | RateLimited):
            self.refusal = error
        return self.refusal is not None and self.refusal is error
