"""A form's values and errors. Whatever is refused inside `with form:` is kept for showing beside the fields.

with form:
    note = await notes.add(tenant, subscriber, form.read(NoteDetails))
    return View(...)
return View("notes/_form.html", form=form)
"""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeVar, get_origin, get_type_hints

from litestar.datastructures import UploadFile

from app.core.errors import Conflict, Invalid, PostwrenError, RateLimited
from app.core.inputs import Input

T = TypeVar("T", bound=Input)


class Form:
    def __init__(self, pairs: Iterable[tuple[str, Any]] = ()) -> None:
        self._values: dict[str, list[Any]] = {}
        for name, value in pairs:
            self._values.setdefault(name, []).append(value)
        self.refusal: PostwrenError | None = None

    @classmethod
    def of(cls, **values: Any) -> "Form":
        lists = {name: value if isinstance(value, list) else [value] for name, value in values.items()}
        return cls((name, str(v)) for name, listed in lists.items() for v in listed if v is not None and v is not False)

    @classmethod
    def showing(cls, kind: type[Input], row: object, **more: Any) -> "Form":
        """Filled with the row's present values for the fields of `kind`."""
        return cls.of(**{name: getattr(row, name) for name in get_type_hints(kind)} | more)

    def refusing(self, refusal: PostwrenError | None) -> "Form":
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

    def read(self, kind: type[T], **given: Any) -> T:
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
