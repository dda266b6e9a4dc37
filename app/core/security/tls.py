"""The TLS context for connections to other servers."""

import ssl
from functools import cache
from pathlib import Path

from app.core.config import settings


@cache
def context() -> ssl.SSLContext:
    """Verifies certificates against the system's authorities, or those in `SSL_CERT_FILE`."""
    return ssl.create_default_context(cafile=_authorities())


def _authorities() -> str | None:
    """The file that `SSL_CERT_FILE` names. OpenSSL reads the variable itself, but not from a `.env` file."""
    named = settings.environment().get("SSL_CERT_FILE")
    return named if named and Path(named).is_file() else None
