"""The OpenAPI document. Litestar derives the shapes, and what the middleware adds is written in here."""

import json
import re
from functools import cache
from importlib.metadata import version
from typing import Any

from litestar import Litestar, get
from litestar.openapi import OpenAPIConfig
from litestar.routes import HTTPRoute

from app.accounts.permissions import Scope
from app.web import request_context
from app.web.api import problems, routes
from app.web.api.problems import Problem

_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat within 24 hours gets the first answer.",
    "schema": {"type": "string", "maxLength": 255},
}
_A_FILE = {"required": True, "content": {"text/csv": {"schema": {"type": "string", "format": "binary"}}}}


@cache
def document() -> dict[str, Any]:
    """Made by an app of its own, so that the real one has no routes of Litestar's and starts sooner."""

    @get("/problem")
    async def brings_in_the_problem_shape() -> Problem:
        raise NotImplementedError

    config = OpenAPIConfig("Postwren API", version("postwren"), use_handler_docstrings=True, render_plugins=[])
    handlers = [*routes.ROUTES, brings_in_the_problem_shape]
    app = Litestar(handlers, dependencies=request_context.DEPENDENCIES, openapi_config=config, logging_config=None)
    text = json.dumps(app.openapi_schema.to_schema())
    found: dict[str, Any] = json.loads(re.sub(r"Listing[_\[][\w.]+\.([A-Za-z]+)[_\]]", r"\1List", text))
    del found["paths"]["/problem"]
    for route in (route for route in app.routes if isinstance(route, HTTPRoute)):
        for method, operation in found["paths"].get(route.path_format, {}).items():
            handler = route.route_handler_map[method.upper()][0]
            _complete(operation, method, handler.opt["access"])
            if handler.opt.get("takes_upload"):
                operation["requestBody"] = _A_FILE
    found["components"]["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer"},
        "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    }
    return found


def _complete(operation: dict[str, Any], method: str, access: object) -> None:
    operation["summary"], _, operation["description"] = " ".join(operation["description"].split()).partition(". ")
    operation["summary"] = operation["summary"].rstrip(".")
    operation["operationId"] = re.sub(r"\W+", "_", operation["summary"].replace("'", "").lower())
    if method == "patch":
        operation["operationId"] += "_by_patch"
    if isinstance(access, Scope):
        operation["security"] = [{"bearer": [access.value]}, {"header": [access.value]}]
    for parameter in operation.get("parameters", []):
        if parameter["schema"].get("format") == "uri":  # Litestar's word for a part of the path that may hold slashes.
            parameter["schema"] = {"type": "string"}
    if method == "post":
        operation.setdefault("parameters", []).append(_IDEMPOTENCY_KEY)
    responses = operation["responses"]
    responses.pop("400", None)
    content = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for status, (_, meaning) in problems.TYPES.items():
        if method != "get" or status not in (402, 409, 413):
            responses[str(status)] = {"description": meaning, "content": content}
