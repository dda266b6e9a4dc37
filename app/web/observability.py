"""Gives each request an id, a line in the log and its place in the metrics."""

import logging
import re
import secrets
import time
from typing import Any

from litestar.types import ASGIApp, Receive, Send
from prometheus_client import Counter, Histogram, disable_created_metrics
from structlog.contextvars import bound_contextvars

logger = logging.getLogger(__name__)

disable_created_metrics()  # type: ignore[no-untyped-call]
_REQUESTS = Counter("postwren_requests", "Requests that this process answered.", ["method", "route", "status"])
_SECONDS = Histogram("postwren_request_seconds", "How long they took.", ["route"], buckets=(0.01, 0.05, 0.25, 1, 5))
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_GIVEN_ID = re.compile(rb"[A-Za-z0-9-]{8,36}")


def instrument(app: ASGIApp) -> ASGIApp:
    async def observe(scope: Any, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        request_id, started, status = _get_request_id(scope), time.perf_counter(), 500

        async def send_with_id(message: Any) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, message["headers"] = message["status"], [*message["headers"], (b"x-request-id", request_id)]
            await send(message)

        with bound_contextvars(request_id=request_id.decode()):
            try:
                await app(scope, receive, send_with_id)
            finally:
                _record(scope, status, time.perf_counter() - started)

    return observe


def get_route(scope: Any) -> str:
    """The route's pattern, for logs and metrics. The path or the query may hold a token or an address."""
    route: str = scope.get("path_template") or "unknown"
    return route


def _get_request_id(scope: Any) -> bytes:
    """The id that a proxy sent, so that its log and ours can be joined, or else a new one."""
    given: bytes = next((value for name, value in scope["headers"] if name == b"x-request-id"), b"")
    return given if _GIVEN_ID.fullmatch(given) else secrets.token_hex(8).encode()


def _record(scope: Any, status: int, seconds: float) -> None:
    method, route = scope["method"] if scope["method"] in _METHODS else "other", get_route(scope)
    _REQUESTS.labels(method, route, status).inc()
    _SECONDS.labels(route).observe(seconds)
    fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
    logger.info("request", extra={"fields": fields})
