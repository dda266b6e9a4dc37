"""The OpenAPI document. Litestar derives the types. This adds the inputs' limits, and what the middleware does."""

import json
import re
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from typing import Any, get_args, get_type_hints

from litestar import Litestar, get
from litestar.handlers import BaseRouteHandler
from litestar.openapi import OpenAPIConfig
from litestar.routes import HTTPRoute
from msgspec import Struct
from msgspec.structs import fields

from app.accounts.permissions import Scope
from app.core.inputs import Limits
from app.web import request_context
from app.web.api import bodies, middleware, problems, resources, routes
from app.web.api.problems import Problem

_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat within 24 hours gets the first answer.",
    "schema": {"type": "string", "maxLength": middleware.MAX_IDEMPOTENCY_KEY},
}
_EXPAND = {
    "name": "expand",
    "in": "query",
    "description": "Further fields to return, with commas, or `all`.",
    "schema": {"type": "string", "default": ""},
}
_UPLOAD = {"required": True, "content": {"text/csv": {"schema": {"type": "string", "format": "binary"}}}}
# What JSON Schema calls the length of each type, as in `maxItems`.
_LENGTH = {"string": "Length", "array": "Items", "object": "Properties"}


@cache
def document() -> dict[str, Any]:
    """Builds the document with an app of its own, so the real app has no routes of Litestar's and starts sooner."""

    @get("/problem")
    async def register_problem_schema() -> Problem:
        raise NotImplementedError

    config = OpenAPIConfig("Postwren API", version("postwren"), use_handler_docstrings=True, render_plugins=[])
    handlers = [*routes.ROUTES, register_problem_schema]
    app = Litestar(handlers, dependencies=request_context.DEPENDENCIES, openapi_config=config, logging_config=None)
    text = json.dumps(app.openapi_schema.to_schema())
    spec: dict[str, Any] = json.loads(re.sub(r"Listing[_\[][\w.]+\.([A-Za-z]+)[_\]]", r"\1List", text))
    del spec["paths"]["/problem"]
    for route in (route for route in app.routes if isinstance(route, HTTPRoute)):
        for method, operation in spec["paths"].get(route.path_format, {}).items():
            handler = route.route_handler_map[method.upper()][0]
            _complete(operation, method, handler)
            _document_limits(operation, handler, spec["components"]["schemas"])
    spec["components"]["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer"},
        "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    }
    return spec


def _complete(operation: dict[str, Any], method: str, handler: BaseRouteHandler) -> None:
    """Adds the id, scope, shared parameters and errors. The id is the first sentence of the handler's docstring."""
    operation["summary"], _, operation["description"] = " ".join(operation["description"].split()).partition(". ")
    operation["summary"] = operation["summary"].rstrip(".")
    operation["operationId"] = re.sub(r"\W+", "_", operation["summary"].replace("'", "").lower())
    if method == "patch":
        operation["operationId"] += "_by_patch"
    access = handler.opt["access"]
    if isinstance(access, Scope):
        operation["security"] = [{"bearer": [access.value]}, {"header": [access.value]}]
    for parameter in operation.get("parameters", []):
        if parameter["schema"].get("format") == "uri":  # Litestar's word for a part of the path that may hold slashes.
            parameter["schema"] = {"type": "string"}
    if resources.find_expandable(handler):
        operation.setdefault("parameters", []).append(_EXPAND)
    if method == "post":
        operation.setdefault("parameters", []).append(_IDEMPOTENCY_KEY)
    if handler.opt.get("takes_upload"):
        operation["requestBody"] = _UPLOAD
    responses = operation["responses"]
    responses.pop("400", None)
    content = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for status, (_, meaning) in problems.TYPES.items():
        if method != "get" or status not in (402, 409, 413):
            responses[str(status)] = {"description": meaning, "content": content}


def _document_limits(operation: dict[str, Any], handler: BaseRouteHandler, schemas: dict[str, Any]) -> None:
    hints = get_type_hints(handler.fn, include_extras=True)
    for parameter in operation.get("parameters", []):
        if limits := bodies.find_limits(hints.get(parameter["name"])):
            _add_limits(parameter["schema"], limits)
    for body in _list_structs(hints.get("data")):
        for name, limits in bodies.get_field_limits(body).items():
            _add_limits(schemas[body.__name__]["properties"][name], limits)


def _list_structs(hint: Any) -> Iterator[type[Struct]]:
    """The structs in an annotation, at any depth."""
    inner = get_args(hint)
    if isinstance(hint, type) and issubclass(hint, Struct):
        yield hint
        inner = tuple(field.type for field in fields(hint))
    for each in inner:
        yield from _list_structs(each)


def _add_limits(schema: dict[str, Any], limits: Limits) -> None:
    schema = schema.get("oneOf", [schema])[0]  # The choice that is not null.
    if "$ref" in schema or "enum" in schema:  # Its type says all already.
        return
    length = _LENGTH.get(schema["type"])
    keywords = {
        f"min{length}": limits.min_length,
        f"max{length}": limits.max_length,
        "minimum": limits.minimum,
        "maximum": limits.maximum,
        "enum": list(map(str, limits.choices)) or None,
        "description": limits.note or None,
    }
    schema.update({keyword: value for keyword, value in keywords.items() if value is not None})
    if limits.each:
        _add_limits(schema.get("items") or schema["additionalProperties"], limits.each)
