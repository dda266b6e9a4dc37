"""What API handlers share: their dependencies, and the shapes of bodies and lists."""

from collections.abc import Iterable
from typing import Annotated, Any, Generic, TypeAlias, TypeVar
from urllib.parse import unquote_to_bytes

from litestar.di import NamedDependency, Provide
from litestar.params import QueryParameter, SkipValidation
from msgspec import UNSET, Struct
from msgspec.structs import fields

from app.core.db.paging import Slice, Window
from app.core.errors import Invalid
from app.core.text.words import quoted
from app.web.api.callers import Caller
from app.web.request_context import AnyRequest

T = TypeVar("T")
S = TypeVar("S", bound=Struct)

Limit: TypeAlias = Annotated[int, QueryParameter(ge=1, le=100, description="How many items, from 1 to 100.")]
Cursor: TypeAlias = Annotated[str | None, QueryParameter(description="The `cursor` of the page before.")]

_GROUPS = {"names": {"first_name", "last_name"}}


class Body(Struct, forbid_unknown_fields=True):
    """A misspelt field is refused. Ignoring one in an audience would mail the whole list."""


class Listing(Struct, Generic[T]):
    items: list[T]
    total: int
    cursor: str | None


class Expansion:
    """A field whose default is UNSET is one that the SDK does not know. It is kept only when asked for."""

    def __init__(self, wanted: str) -> None:
        self._wanted = {name.strip() for name in wanted.split(",")} - {""}

    def __call__(self, shape: S) -> S:
        return self._trimmed(type(shape), [shape])[0]

    def listing(self, kind: type[S], shapes: Iterable[S], of: Slice[Any]) -> Listing[S]:
        return Listing(self._trimmed(kind, list(shapes)), of.total, of.cursor)

    def _trimmed(self, kind: type[S], shapes: list[S]) -> list[S]:
        extras = [field.name for field in fields(kind) if field.default is UNSET]
        wanted = {name for word in self._wanted for name in _GROUPS.get(word, [word])}
        if unknown := wanted - {"all", *extras}:
            raise Invalid(expand=f"{quoted(min(unknown))} is not one of: {', '.join(['all', *extras])}.")
        for name in () if "all" in wanted else set(extras) - wanted:
            for shape in shapes:
                setattr(shape, name, UNSET)
        return shapes


def path_after(request: AnyRequest, marker: str) -> str:
    """The rest of the path as it was sent. Routing would fold the slashes in a name."""
    path = unquote_to_bytes(request.scope["raw_path"].partition(b"?")[0]).decode(errors="replace")
    return path.partition(marker)[2]


async def _tenant(request: AnyRequest) -> Any:
    return request.scope["state"]["tenant"]


async def _caller(request: AnyRequest) -> Any:
    return request.scope["state"]["caller"]


async def _window(cursor: Cursor = None, limit: Limit = 50) -> Window:
    return Window(cursor, limit)


async def _expansion(
    expand: Annotated[str, QueryParameter(description="Further fields to return, with commas, or `all`.")] = "",
) -> Expansion:
    return Expansion(expand)


DEPENDENCIES = {
    "tenant": Provide(_tenant),
    "caller": Provide(_caller),
    "window": Provide(_window),
    "expanded": Provide(_expansion),
}

CurrentCaller: TypeAlias = NamedDependency[SkipValidation[Caller]]
CurrentWindow: TypeAlias = NamedDependency[SkipValidation[Window]]
Expanded: TypeAlias = NamedDependency[SkipValidation[Expansion]]
