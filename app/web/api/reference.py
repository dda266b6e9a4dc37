"""The OpenAPI document, and the reference page that is drawn from it with no script."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from litestar import get

from app.web.access import Access, needs
from app.web.api import openapi, problems
from app.web.request_context import CurrentPlatform
from app.web.responses import AnyResponse, View

_ORDER = (
    "Subscribers",
    "Notes",
    "Tags",
    "Templates",
    "Emails",
    "Campaigns",
    "Triggers",
    "Webhooks",
    "Webhook deliveries",
)


@dataclass(frozen=True)
class Field:
    name: str
    kind: str
    remark: str
    inner: list["Field"]


@dataclass(frozen=True)
class Operation:
    id: str
    method: str
    path: str
    summary: str
    description: str
    scope: str | None
    status: str
    query: list[Field]
    body: list[Field]
    answer: list[Field]


@get("/api/v1/openapi.json", opt=needs(Access.STATIC))
async def show_document() -> dict[str, Any]:
    return await asyncio.to_thread(openapi.document)


@get("/api/docs", opt=needs(Access.PUBLIC))
async def show_reference(platform: CurrentPlatform) -> AnyResponse:
    found = await asyncio.to_thread(openapi.document)
    groups: dict[str, list[Operation]] = defaultdict(list, {name: [] for name in _ORDER})
    for path, methods in sorted(found["paths"].items(), key=lambda item: (item[0].count("/"), len(item[0]))):
        for method in (method for method in ("get", "post", "put", "delete") if method in methods):
            groups[methods[method]["tags"][0]].append(_operation(path, method, methods[method], found))
    return View("api/reference.html", groups=groups, problems=problems.TYPES, base_url=platform.settings.base_url)


def _operation(path: str, method: str, described: dict[str, Any], whole: dict[str, Any]) -> Operation:
    def fields_of(part: dict[str, Any], optional: str, required: str) -> list[Field]:
        schema = part.get("content", {}).get("application/json", {}).get("schema", {})
        return _fields(schema, whole["components"]["schemas"], optional, required)

    status = min(described["responses"])
    query = [
        Field(each["name"], _kind(each["schema"], whole["components"]["schemas"]), each.get("description", ""), [])
        for each in described.get("parameters", [])
        if each["in"] == "query"
    ]
    return Operation(
        id=described["operationId"],
        method=method.upper(),
        path=path,
        summary=described["summary"],
        description=described["description"],
        scope=described["security"][0]["bearer"][0] if "security" in described else None,
        status=status,
        query=query,
        body=fields_of(described.get("requestBody", {}), "", "Required."),
        answer=fields_of(described["responses"][status], "With `expand`.", ""),
    )


def _fields(schema: dict[str, Any], named: dict[str, Any], optional: str, required: str) -> list[Field]:
    schema = _plain(schema, named)
    schema = _plain(schema.get("items", schema), named)
    return [
        Field(
            name,
            _kind(inner, named),
            required if name in schema.get("required", ()) else optional,
            _fields(inner, named, optional, required),
        )
        for name, inner in schema.get("properties", {}).items()
    ]


def _kind(schema: dict[str, Any], named: dict[str, Any]) -> str:
    plain = _plain(schema, named)
    if "enum" in plain:
        kind = " | ".join(choice for choice in plain["enum"] if choice)
    elif plain.get("type") == "array":
        kind = f"list of {_kind(plain['items'], named)}"
    else:
        kind = {"date-time": "time"}.get(plain.get("format", "")) or plain.get("type", "object")
    return f"{kind} or null" if {"type": "null"} in schema.get("oneOf", ()) else kind


def _plain(schema: dict[str, Any], named: dict[str, Any]) -> dict[str, Any]:
    """Without the wrapping of a reference or of "or null"."""
    schema = next((each for each in schema.get("oneOf", ()) if each.get("type") != "null"), schema)
    return dict(named[schema["$ref"].rpartition("/")[2]]) if "$ref" in schema else schema
