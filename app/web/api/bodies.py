"""Request bodies, which take their fields and limits from an operation's `Input`.

    class NewTag(CreateBody[TagDetails]):
        is_public: bool = True  # Only what differs from the input is written out.

msgspec checks a body's types, and the `Input` its values. So the API and the forms refuse in the same words.
"""

import dataclasses
from types import UnionType
from typing import Annotated, Any, ClassVar, Generic, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import msgspec
from msgspec import Struct

from app.core.inputs import Input, Limits

T = TypeVar("T", bound=Input)


class Body(Struct, forbid_unknown_fields=True):
    """A request body. It refuses a misspelt field: ignoring one in an audience would mail the whole list."""


class InputBody(Body, Generic[T]):
    """A body whose fields are written out. Each has the limits of the input's field of the same name."""

    input_type: ClassVar[Any]

    def __class_getitem__(cls, input_type: Any) -> Any:
        if isinstance(input_type, TypeVar):
            return super().__class_getitem__(input_type)  # type: ignore[misc]
        name, namespace = f"{cls.__name__}[{input_type.__name__}]", {"input_type": input_type}
        return msgspec.defstruct(name, cls._derive_fields(input_type), bases=(cls,), namespace=namespace)

    @classmethod
    def _derive_fields(cls, input_type: Any) -> list[Any]:
        return []

    def to_input(self, *, base: object = None, **overrides: Any) -> T:
        """Validates the values. One that is missing or null comes from `base`, or else is the input's default."""
        values = {each.name: getattr(self, each.name, None) for each in dataclasses.fields(self.input_type)}
        given = {name: value for name, value in (values | overrides).items() if value is not None}
        return cast(T, self.input_type(**given) if base is None else self.input_type.from_row(base, **given))


class CreateBody(InputBody[T]):
    """A body with the input's fields and defaults. Optional text and objects may also be null."""

    @classmethod
    def _derive_fields(cls, input_type: Any) -> list[Any]:
        hints = get_type_hints(input_type)
        required: list[Any] = []
        optional: list[Any] = []
        for each in dataclasses.fields(input_type):
            hint = hints[each.name]
            default = each.default_factory() if callable(each.default_factory) else each.default
            if default is dataclasses.MISSING:
                required.append((each.name, hint))
            elif isinstance(default, dict) or hint is str:
                optional.append((each.name, hint | None, None))
            else:
                optional.append((each.name, hint, default))
        return required + optional


class UpdateBody(InputBody[T]):
    """A body with the input's fields, each of which may be missing or null."""

    @classmethod
    def _derive_fields(cls, input_type: Any) -> list[Any]:
        return [(name, hint | None, None) for name, hint in get_type_hints(input_type).items()]


def get_field_limits(body: type[Struct]) -> dict[str, Limits]:
    """The limits of each field, by its name in JSON. Those in its annotation go before those of the body's input."""
    inherited = body.input_type.limits() if issubclass(body, InputBody) else {}
    return {
        each.encode_name: find_limits(each.type) or inherited.get(each.name, Limits())
        for each in msgspec.structs.fields(body)
    }


def find_limits(hint: Any) -> Limits | None:
    """The limits in an annotation like `Annotated[str, limits] | None`."""
    if get_origin(hint) in (Annotated, Union, UnionType):
        return next(filter(None, map(find_limits, get_args(hint))), None)
    return hint if isinstance(hint, Limits) else None
