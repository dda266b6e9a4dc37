"""Response bodies: resources, lists of them, and the fields that only `?expand=` asks for."""

from typing import Any, Generic, Self, TypeVar, get_args, get_origin
from uuid import UUID

from litestar import Response
from litestar.handlers import BaseRouteHandler
from litestar.response.base import ASGIResponse
from msgspec import UNSET, Struct
from msgspec.structs import fields

from app.core.errors import Invalid
from app.core.text.words import quoted
from app.web.request_context import AnyRequest

T = TypeVar("T")

_FIELD_GROUPS = {"names": {"first_name", "last_name"}}


class Resource(Struct):
    @classmethod
    def from_row(cls, row: object, /, **overrides: Any) -> Self:
        """Takes each field that is not among `overrides` from the row's attribute of the same name."""
        values = {name: getattr(row, name) for name in cls.__struct_fields__ if name not in overrides} | overrides
        for name, value in values.items():
            if isinstance(value, UUID):
                values[name] = str(value)
        return cls(**values)


class Expandable(Resource):
    """A resource whose fields with the default UNSET are sent only if `?expand=` names them.

    The `subscribeflow` SDK refuses keys that it does not know, so every new field is of this kind.
    """


class Listing(Struct, Generic[T]):
    items: list[T]
    total: int
    cursor: str | None


class ApiResponse(Response[Any]):
    """Applies `?expand=` to what a handler returns."""

    def to_asgi_response(self, app: Any, request: AnyRequest, **options: Any) -> ASGIResponse:
        if resource_type := find_expandable(request.route_handler):
            hidden = _list_hidden_fields(resource_type, request.query_params.getall("expand", [""])[-1])
            for resource in self.content.items if isinstance(self.content, Listing) else [self.content]:
                for name in hidden:
                    setattr(resource, name, UNSET)
        return super().to_asgi_response(app, request, **options)


def find_expandable(handler: BaseRouteHandler) -> type[Expandable] | None:
    """The expandable resource that the handler returns, singly or in a `Listing`."""
    returned = handler.parsed_fn_signature.return_type.annotation
    if get_origin(returned) is Listing:
        [returned] = get_args(returned)
    return returned if isinstance(returned, type) and issubclass(returned, Expandable) else None


def _list_hidden_fields(resource_type: type[Expandable], expand: str) -> set[str]:
    extras = [field.name for field in fields(resource_type) if field.default is UNSET]
    words = {word.strip() for word in expand.split(",")} - {""}
    wanted = {name for word in words for name in _FIELD_GROUPS.get(word, [word])}
    if unknown := wanted - {"all", *extras}:
        raise Invalid(expand=f"{quoted(min(unknown))} is not one of: {', '.join(['all', *extras])}.")
    return set() if "all" in wanted else set(extras) - wanted
