"""CSRF tokens, each the signature of a random cookie. Litestar's own check locks out a stale cookie for good."""

import hmac

from app.core.errors import Forbidden
from app.core.security import signing
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, get_database


def get_token(request: AnyRequest, cookie: str) -> str:
    return get_database(request).settings.keys.sign("csrf", signing.token_hash(cookie)[:16].encode())


def validate(request: AnyRequest, form: Form, expected: str) -> None:
    given = request.headers.get("X-CSRF-Token") or form.value("csrf_token")
    is_from_elsewhere = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    if is_from_elsewhere or not hmac.compare_digest(given.encode(errors="replace"), expected.encode()):
        raise Forbidden("This form has gone stale, or cookies are blocked. Reload the page and try again.")
