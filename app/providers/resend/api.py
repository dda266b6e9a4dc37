"""Calls to Resend, and what its errors mean. Its own SDK keeps the key in a global, which tenants cannot share."""

from contextlib import suppress
from typing import Any

import httpx2
import msgspec

from app.mail.rendering.rendering import one_line
from app.providers.http import RETRY_REJECTED_SECONDS, HttpClient
from app.providers.results import KeyReused, ProviderError, Rejected, Uncertain

_RETRY_QUOTA_SECONDS = 300


class BadRequest(ProviderError):
    """Resend understood the request, and refused its content."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class ResendApi(HttpClient):
    def __init__(self, base_url: str, key: str) -> None:
        super().__init__("Resend", base_url, {"Authorization": f"Bearer {key}"})

    async def call(
        self, method: str, path: str, body: Any = None, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        response, answer = await self.request(method, path, body, headers), None
        with suppress(msgspec.DecodeError, ValueError):
            answer = msgspec.json.decode(response.content, type=dict[str, Any])
        if response.is_success and answer is not None:
            return answer
        raise _parse_error(response, answer or {}) or self.to_error(response)


def _parse_error(response: httpx2.Response, answer: dict[str, Any]) -> Exception | None:
    status, name, message = response.status_code, answer.get("name"), one_line(str(answer.get("message", "")))[:300]
    if status == 429 and name in ("daily_quota_exceeded", "monthly_quota_exceeded"):
        return Rejected(f"Resend's {str(name).partition('_')[0]} quota is used up.", _RETRY_QUOTA_SECONDS)
    if status == 409:
        return KeyReused() if name == "invalid_idempotent_request" else Uncertain("Resend is still working on it.")
    if status == 401 or (status in (400, 403) and ("api key" in message.lower() or "api_key" in str(name))):
        return Rejected(f"Resend refused the API key. {message}".strip(), RETRY_REJECTED_SECONDS)
    # An answer that is not Resend's own JSON comes from a proxy, which cannot say what Resend did.
    return BadRequest(status, message) if name and 400 <= status < 500 and status != 429 else None
