"""Security headers for every response, including those for unknown paths."""

from litestar.types import Message, Scope

_POLICY = (
    "default-src 'self'; script-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'; "
    # A mail's preview inherits this policy, and mails have inline styles and pictures from anywhere.
    "frame-ancestors 'none'; style-src 'self' 'unsafe-inline'; img-src * data:"
)
READER_PATHS = ("/p/", "/u/", "/f/", "/c/", "/a/", "/r/", "/v/", "/t/", "/archive/")
_ALWAYS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    # Paths hold tokens.
    "Referrer-Policy": "same-origin",
    "X-Robots-Tag": "noindex",
    "Cache-Control": "no-store",
}
_OVER_HTTP = [(name.lower().encode(), value.encode()) for name, value in _ALWAYS.items()]
_OVER_HTTPS = [*_OVER_HTTP, (b"strict-transport-security", b"max-age=31536000")]


def build_reader_policy(*, may_lead_away: bool = False) -> str:
    """The Content-Security-Policy of readers' pages, which load nothing from other hosts.

    Chromium applies `form-action` to every redirect that follows a form. Nobody can list where another site will
    redirect to, so a page whose form `may_lead_away` goes without it. Such a page must hold no token.
    """
    policy = _POLICY.replace("img-src *", "img-src 'self'")
    return policy.replace("form-action 'self'; ", "") if may_lead_away else policy


async def add_security_headers(message: Message, scope: Scope) -> None:
    if message["type"] == "http.response.start":
        wanted = _OVER_HTTPS if scope["litestar_app"].state.database.settings.is_https else _OVER_HTTP
        own = list(message["headers"])
        names = {name.lower() for name, _ in own}
        if scope["path"].startswith("/static/") and b"vary" not in names:  # For the copy that is not compressed.
            own.append((b"vary", b"Accept-Encoding"))
        message["headers"] = own + [header for header in wanted if header[0] not in names]
