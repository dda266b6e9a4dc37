"""The health check and the metrics, for load balancers and monitoring."""

import hmac

from litestar import Response, get, route
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from app.core.db import migrations
from app.core.db.database import DATABASE_ERRORS
from app.core.errors import NotFound
from app.maintenance import metrics
from app.models.handles import across_tenants
from app.web.access import Access, needs
from app.web.request_context import AnyRequest, get_database


@route("/health", http_method=["GET", "HEAD"], opt=needs(Access.STATIC))
async def health(request: AnyRequest) -> Response[dict[str, str]]:
    """Whether the database answers and is migrated.

    A newer schema is healthy, or a rolling deploy would lose its old processes before the new ones run.
    """
    try:
        status = "not migrated" if migrations.is_behind(await migrations.get_version(get_database(request))) else "ok"
    except DATABASE_ERRORS:
        status = "no database"
    return Response({"status": status}, status_code=200 if status == "ok" else 503)


@get("/metrics", opt=needs(Access.STATIC))
async def scrape(request: AnyRequest) -> Response[bytes]:
    database = get_database(request)
    if not (token := database.settings.metrics_token):
        raise NotFound
    if not hmac.compare_digest(request.headers.get("Authorization", "").encode(), f"Bearer {token}".encode()):
        refusal = b"Send POSTWREN_METRICS_TOKEN as a bearer token.\n"
        return Response(refusal, status_code=401, media_type="text/plain", headers={"WWW-Authenticate": "Bearer"})
    try:
        async with across_tenants(database) as platform:
            shared = await metrics.measure(platform)
    except DATABASE_ERRORS:
        shared = metrics.measure_without_database()
    return Response(generate_latest() + generate_latest(shared), headers={"Content-Type": CONTENT_TYPE_LATEST})
