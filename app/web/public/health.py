from litestar import Response, route

from app.core import migrations
from app.core.database import DATABASE_ERRORS
from app.web.access import Access, needs
from app.web.visit import AnyRequest, database_of


@route("/health", http_method=["GET", "HEAD"], opt=needs(Access.STATIC))
async def health(request: AnyRequest) -> Response[dict[str, str]]:
    try:
        status = "ok" if await migrations.is_migrated(database_of(request)) else "not migrated"
    except DATABASE_ERRORS:
        status = "no database"
    return Response({"status": status}, status_code=200 if status == "ok" else 503)
