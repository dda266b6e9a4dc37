"""The dashboard's cookies. Readers' pages set none."""

from dataclasses import dataclass
from typing import Any

from litestar import Request
from litestar.datastructures import Cookie

from app.accounts import openid, sessions


@dataclass(frozen=True)
class SafeCookie:
    """A cookie that scripts and other sites cannot use. Over HTTPS, its prefix stops sibling domains setting it."""

    name: str
    seconds: int

    def read(self, request: Request[Any, Any, Any]) -> str:
        value = request.cookies.get(self.build(request, "").key, "")
        return value if value.isascii() else ""

    def build(self, request: Request[Any, Any, Any], value: str) -> Cookie:
        """The cookie to set on a response. An empty value removes it."""
        is_https = request.app.state.database.settings.is_https
        return Cookie(
            key=f"__Host-{self.name}" if is_https else self.name,
            value=value,
            max_age=self.seconds if value else 0,
            secure=is_https,
            httponly=True,
            samesite="lax",
        )


SESSION = SafeCookie("postwren_session", int(sessions.LIFETIME.total_seconds()))
CSRF = SafeCookie("postwren_csrf", 365 * 24 * 3600)
TOAST = SafeCookie("postwren_toast", 30)
OPENID = SafeCookie("postwren_openid", int(openid.LIFETIME.total_seconds()))
