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
    spec = await asyncio.to_thread(openapi.document)
    schemas = spec["components"]["schemas"]
    groups: dict[str, list[Operation]] = defaultdict(list, {name: [] for name in _ORDER})
    for path, methods in sorted(spec["paths"].items(), key=lambda item: (item[0].count("/"), len(item[0]))):
        for method in (method for method in ("get", "post", "put", "delete") if method in methods):
            groups[methods[method]["tags"][0]].append(_read_operation(path, method, methods[method], schemas))
    return View("api/reference.html", groups=groups, problems=problems.TYPES, base_url=platform.settings.base_url)


def _read_operation(path: str, method: str, operation: dict[str, Any], schemas: dict[str, Any]) -> Operation:
    def list_fields(part: dict[str, Any], optional: str, required: str) -> list[Field]:
        schema = part.get("content", {}).get("application/json", {}).get("schema", {})
        return _list_fields(schema, schemas, optional, required)

    status = min(operation["responses"])
    query = [
        Field(each["name"], _describe_type(each["schema"], schemas), each.get("description", ""), [])
        for each in operation.get("parameters", [])
        if each["in"] == "query"
    ]
    return Operation(
        id=operation["operationId"],
        method=method.upper(),
        path=path,
        summary=operation["summary"],
        description=operation["description"],
        scope=operation["security"][0]["bearer"][0] if "security" in operation else None,
        status=status,
        query=query,
        body=list_fields(operation.get("requestBody", {}), "", "Required."),
        answer=list_fields(operation["responses"][status], "With `expand`.", ""),
    )


def _list_fields(schema: dict[str, Any], schemas: dict[str, Any], optional: str, required: str) -> list[Field]:
    schema = _resolve(schema, schemas)
    schema = _resolve(schema.get("items", schema), schemas)
    return [
        Field(
            name,
            _describe_type(inner, schemas),
            required if name in schema.get("required", ()) else optional,
            _list_fields(inner, schemas, optional, required),
        )
        for name, inner in schema.get("properties", {}).items()
    ]


def _describe_type(schema: dict[str, Any], schemas: dict[str, Any]) -> str:
    resolved = _resolve(schema, schemas)
    if "enum" in resolved:
        kind = " | ".join(choice for choice in resolved["enum"] if choice)
    elif resolved.get("type") == "array":
        kind = f"list of {_describe_type(resolved['items'], schemas)}"
    else:
        kind = {"date-time": "time"}.get(resolved.get("format", "")) or resolved.get("type", "object")
    return f"{kind} or null" if {"type": "null"} in schema.get("oneOf", ()) else kind


def _resolve(schema: dict[str, Any], schemas: dict[str, Any]) -> dict[str, Any]:
    """The schema behind a `$ref` or a choice with null."""
    schema = next((each for each in schema.get("oneOf", ()) if each.get("type") != "null"), schema)
    return dict(schemas[schema["$ref"].rpartition("/")[2]]) if "$ref" in schema else schema
