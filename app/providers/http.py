"""A client for a provider's JSON API, which turns failures into provider errors."""

from typing import Any

import httpx2
import msgspec

from app.core.security import tls
from app.providers.base import REQUEST_SECONDS
from app.providers.results import ProviderError, Rejected, Throttled, Uncertain, Unreachable

RETRY_REJECTED_SECONDS = 20


class HttpClient:
    """`base_url` does not pass the destination guard, so it must never come from an organization's form."""

    def __init__(self, label: str, base_url: str, headers: dict[str, str]) -> None:
        self._label, self._base_url = label, base_url
        self._headers = {"User-Agent": "Postwren", "Content-Type": "application/json", **headers}
        self._client: httpx2.AsyncClient | None = None

    async def request(
        self, method: str, path: str, body: Any = None, headers: dict[str, str] | None = None
    ) -> httpx2.Response:
        """Sends `body` as JSON, unless it is bytes. Returns any response, or raises a `ProviderError` for none."""
        self._client = self._client or httpx2.AsyncClient(
            base_url=self._base_url,
            headers=self._headers,
            timeout=httpx2.Timeout(REQUEST_SECONDS, connect=5),
            verify=tls.context(),
        )
        content = body if body is None or isinstance(body, bytes) else msgspec.json.encode(body)
        try:
            return await self._client.request(method, path, content=content, headers=headers)
        except (httpx2.ConnectError, httpx2.ConnectTimeout):
            raise Unreachable(f"{self._label} cannot be reached.") from None
        except httpx2.HTTPError:
            raise Uncertain(f"{self._label} did not answer.") from None

    def to_error(self, response: httpx2.Response) -> ProviderError:
        """What a status means when the body says no more, as in a proxy's answer."""
        status = response.status_code
        if status == 401:
            return Rejected(f"{self._label} refused the API key.", RETRY_REJECTED_SECONDS)
        if status == 429:
            wait = response.headers.get("Retry-After", "")
            return Throttled(f"{self._label} asks for fewer requests.", min(int(wait), 3600) if wait.isdecimal() else 1)
        error = ProviderError if 400 <= status < 500 and status != 408 else Uncertain
        return error(f"{self._label} answered with error {status}.")

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.aclose()
