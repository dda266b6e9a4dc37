"""One HTTP call to a tenant's address, through the destination guard."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime

import httpx2

from app.core import clock
from app.core.config.settings import Settings
from app.core.security import destinations, tls
from app.core.security.destinations import BadDestination

TIMEOUT_SECONDS = 15
_CONNECT_SECONDS = 5
_MAX_BODY_BYTES = 2_000
_MAX_RETRY_AFTER = 6 * 3600


@dataclass(frozen=True)
class Result:
    """The outcome of one call. It has an `error` unless the answer was a 2xx."""

    milliseconds: int
    status_code: int | None = None
    body: str | None = None
    error: str | None = None
    retry_after: float = 0


class Client:
    """Posts to one URL, and keeps its connections open between calls."""

    def __init__(self, settings: Settings, url: str) -> None:
        self._settings, self.url = settings, url
        # A transport and not a client: it follows no redirect, keeps no cookie and knows no proxy.
        self._transport = httpx2.AsyncHTTPTransport(verify=tls.context(), trust_env=False)

    async def aclose(self) -> None:
        await self._transport.aclose()

    async def post(self, body: bytes, headers: dict[str, str]) -> Result:
        started = time.monotonic()
        response, content, error = None, b"", None
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                response = await self._send(body, headers)
                async for chunk in response.aiter_raw():
                    content += chunk
                    if len(content) > _MAX_BODY_BYTES:
                        break
        except (TimeoutError, httpx2.HTTPError, httpx2.InvalidURL, BadDestination, OSError) as failure:
            error = _describe_failure(failure)
        finally:
            if response:
                await response.aclose()
        milliseconds = round((time.monotonic() - started) * 1000)
        if not response:
            return Result(milliseconds, error=error)
        text = content[:_MAX_BODY_BYTES].decode(errors="replace").replace("\x00", "")
        error = _describe_status(response)
        return Result(milliseconds, response.status_code, text, error, _parse_retry_after(response))

    async def _send(self, body: bytes, headers: dict[str, str]) -> httpx2.Response:
        url = httpx2.URL(self.url)
        name = url.raw_host.decode()
        headers = {**headers, "Host": url.netloc.decode(), "User-Agent": "Postwren", "Accept-Encoding": "identity"}
        options = {"sni_hostname": name, "timeout": {"connect": _CONNECT_SECONDS}}

        async def send_to(address: str) -> httpx2.Response:
            pinned = url.copy_with(host=address)
            request = httpx2.Request("POST", pinned, headers=headers, content=body, extensions=options)
            return await self._transport.handle_async_request(request)

        *others, last = await destinations.resolve(self._settings, name)
        for address in others:
            with suppress(httpx2.ConnectError, httpx2.ConnectTimeout):
                return await send_to(address)
        return await send_to(last)


def _describe_status(response: httpx2.Response) -> str | None:
    if response.is_success:
        return None
    return f"It answered {response.status_code}." + (" Redirects are not followed." if response.is_redirect else "")


def _parse_retry_after(response: httpx2.Response) -> float:
    value, seconds = response.headers.get("Retry-After", ""), 0.0
    with suppress(ValueError, TypeError, OverflowError):
        seconds = int(value) if value.isdigit() else (parsedate_to_datetime(value) - clock.now()).total_seconds()
    return min(max(0, seconds), _MAX_RETRY_AFTER)


def _describe_failure(failure: Exception) -> str:
    if isinstance(failure, BadDestination):
        return str(failure)
    if isinstance(failure, TimeoutError):
        return f"It did not answer within {TIMEOUT_SECONDS} seconds."
    if "CERTIFICATE_VERIFY_FAILED" in str(failure):
        return "Its TLS certificate is not trusted, has expired, or is for another name."
    if isinstance(failure, httpx2.ConnectError | httpx2.ConnectTimeout):
        return "Postwren could not connect to it."
    return "The connection broke before it answered."
