"""The dependencies and parameter types that API handlers share."""

from typing import Annotated, Any, TypeAlias
from urllib.parse import unquote_to_bytes
from uuid import UUID

from litestar.di import NamedDependency, Provide
from litestar.params import FromQuery, QueryParameter, SkipValidation

from app.audience.tags import tag_references, tags
from app.core.db import search
from app.core.db.paging import Window
from app.core.inputs import Limits, get_limits
from app.models.handles import Tenant
from app.web.api.callers import Caller
from app.web.request_context import AnyRequest

_TAG_NAME = get_limits(tags.name_rule)

Limit: TypeAlias = Annotated[int, QueryParameter(ge=1, le=100, description="How many items, from 1 to 100.")]
Cursor: TypeAlias = Annotated[str | None, QueryParameter(description="The `cursor` of the page before.")]
Search: TypeAlias = Annotated[FromQuery[str], get_limits(search.query)]
# Tags by id or by name. A single reference may be empty, for no tag.
TagReference: TypeAlias = Annotated[str | None, Limits(max_length=_TAG_NAME.max_length)]
TagReferences: TypeAlias = Annotated[list[str], Limits(max_length=tag_references.MAX_REFERENCES, each=_TAG_NAME)]

CurrentCaller: TypeAlias = NamedDependency[SkipValidation[Caller]]
CurrentWindow: TypeAlias = NamedDependency[SkipValidation[Window]]


async def resolve_tag_id(tenant: Tenant, reference: str | None, field: str = "tag_id") -> UUID | None:
    return (await tag_references.get_many(tenant, [reference], field))[0].id if reference else None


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


DEPENDENCIES = {"tenant": Provide(_tenant), "caller": Provide(_caller), "window": Provide(_window)}
