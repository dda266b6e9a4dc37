import ssl
from functools import cache


@cache
def context() -> ssl.SSLContext:
    """Verifies certificates against the system's authorities, or those in `SSL_CERT_FILE`."""
    return ssl.create_default_context()
