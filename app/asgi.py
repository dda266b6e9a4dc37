"""The web application's wiring."""

import os
from typing import Any

from litestar import Litestar
from litestar.config.compression import CompressionConfig
from litestar.connection import ASGIConnection
from litestar.datastructures import CacheControlHeader, State
from litestar.middleware import DefineMiddleware
from litestar.middleware.compression import CompressionMiddleware
from litestar.plugins.jinja import JinjaTemplateEngine
from litestar.static_files import create_static_files_router
from litestar.template import TemplateConfig

from app.core import paths
from app.core.db.database import Database
from app.core.errors import NotFound
from app.web import dashboard, errors, headers, platform, public, request_context
from app.web.access import Access, needs
from app.web.api import reference, routes
from app.web.hooks import mail
from app.web.hooks.stripe import stripe_event
from app.web.middleware import RequestMiddleware
from app.web.pages import templating


def create_app(database: Database) -> Litestar:
    static = create_static_files_router(
        templating.get_static_path(),
        [paths.STATIC],
        cache_control=CacheControlHeader(max_age=365 * 24 * 3600, immutable=True),
        # Only these: a compressed page that holds both a secret and a visitor's text would leak it by its length.
        middleware=[DefineMiddleware(CompressionMiddleware, config=CompressionConfig("gzip", gzip_compress_level=6))],
        guards=[_require_static_file],
        opt=needs(Access.STATIC),
    )
    return Litestar(
        route_handlers=[
            *public.ROUTES,
            *dashboard.ROUTES,
            *platform.ROUTES,
            *routes.ROUTES,
            reference.show_document,
            reference.show_reference,
            *mail.make_routes(),
            stripe_event,
            static,
        ],
        middleware=[RequestMiddleware()],
        before_send=[headers.add_security_headers],
        dependencies=request_context.DEPENDENCIES,
        exception_handlers={Exception: errors.to_response},
        template_config=TemplateConfig(instance=JinjaTemplateEngine.from_environment(templating.create_environment())),
        state=State({"database": database}),
        request_max_body_size=5 * 1024 * 1024,
        logging_config=None,
        openapi_config=None,
    )


async def _require_static_file(connection: ASGIConnection[Any, Any, Any, Any], _: object) -> None:
    """Litestar answers 500 to a name that no file can have, such as a very long one."""
    if not os.path.isfile(paths.STATIC / connection.path_params.get("file_path", "").lstrip("/")):  # noqa: ASYNC240, PTH113
        raise NotFound
