"""Calls to Resend, and what its errors mean. Its own SDK keeps the key in a global, which tenants cannot share."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import httpx2
import msgspec

from app.core.config.settings import Settings
from app.core.security import tls
from app.mail.rendering.rendering import one_line
from app.providers.base import KeyReused, ProviderError, Rejected, Throttled, Uncertain, Unreachable

TIMEOUT_SECONDS = 15
_AFTER_REJECTION, _AFTER_QUOTA = 20, 300


@dataclass
class BadRequest(Exception):
    """Resend understood the request, and did not accept what it said."""

    status: int
    message: str


class ResendApi:
    def __init__(self, settings: Settings, key: str) -> None:
        self._client = httpx2.AsyncClient(
            base_url=settings.resend_api_base,
            headers={"Authorization": f"Bearer {key}", "User-Agent": "Postwren", "Content-Type": "application/json"},
            timeout=httpx2.Timeout(TIMEOUT_SECONDS, connect=5),
            verify=tls.context(),
        )

    async def aclose(self) -> None:
        await self._client.aclose()

    async def call(
        self, method: str, path: str, body: Any = None, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        content = None if body is None else msgspec.json.encode(body)
        try:
            response = await self._client.request(method, path, content=content, headers=headers)
        except (httpx2.ConnectError, httpx2.ConnectTimeout):
            raise Unreachable("Resend cannot be reached.") from None
        except httpx2.HTTPError:
            raise Uncertain("Resend did not answer.") from None
        answer = None
        with suppress(msgspec.DecodeError, ValueError):
            answer = msgspec.json.decode(response.content, type=dict[str, Any])
        if response.is_success and answer is not None:
            return answer
        raise _meaning(response, answer or {})


def _meaning(response: httpx2.Response, answer: dict[str, Any]) -> Exception:
    status, name, message = response.status_code, answer.get("name"), one_line(str(answer.get("message", "")))[:300]
    if status == 429 and name in ("daily_quota_exceeded", "monthly_quota_exceeded"):
        return Rejected(f"Resend's {str(name).partition('_')[0]} quota is used up.", _AFTER_QUOTA)
    if status == 429:
        wait = response.headers.get("Retry-After", "")
        return Throttled("Resend asks for fewer requests.", min(int(wait), 3600) if wait.isdecimal() else 1)
    if status == 409:
        return KeyReused() if name == "invalid_idempotent_request" else Uncertain("Resend is still working on it.")
    if status == 401 or (status in (400, 403) and ("api key" in message.lower() or "api_key" in str(name))):
        return Rejected(f"Resend refused the API key. {message}".strip(), _AFTER_REJECTION)
    if name and 400 <= status < 500:
        return BadRequest(status, message)
    # An answer that is not Resend's own JSON comes from a proxy, which cannot say what Resend did.
    kind = ProviderError if 400 <= status < 500 and status != 408 else Uncertain
    return kind(f"Resend answered with error {status}.")
