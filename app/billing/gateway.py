"""Calls to Stripe, and what its errors mean. Answers are plain dictionaries."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import Any

import stripe

from app.core.config.settings import Settings
from app.core.errors import Conflict, NotFound, NotSignedIn, Unavailable

logger = logging.getLogger(__name__)

UNREACHABLE = "Stripe cannot be reached just now, so billing cannot be changed. Everything else works as usual."
# A caller holds a database connection while it waits. So few may wait that a slow Stripe holds up nothing else.
_MAX_AT_ONCE = 4
_TIMEOUT_SECONDS = 8
_waiting: set[object] = set()

Json = dict[str, Any]


@asynccontextmanager
async def connect(settings: Settings) -> AsyncIterator[Any]:
    """Yields the client's `v1`, and turns Stripe's errors into ours."""
    if not settings.stripe:
        raise Conflict("This installation bills nobody, as it has no Stripe key.")
    if len(_waiting) >= _MAX_AT_ONCE:
        raise Unavailable(UNREACHABLE)
    place = object()
    _waiting.add(place)
    try:
        http = await asyncio.to_thread(stripe.HTTPXClient, _TIMEOUT_SECONDS)
        addresses: Any = {"api": settings.stripe.api_base}
        try:
            yield stripe.StripeClient(
                settings.stripe.secret_key, http_client=http, base_addresses=addresses, max_network_retries=1
            ).v1
        finally:
            await http.close_async()  # type: ignore[no-untyped-call]
    except (stripe.InvalidRequestError, stripe.CardError) as error:
        raise Conflict(f"Stripe refused this: {error.user_message}") from None
    except (stripe.AuthenticationError, stripe.PermissionError):
        raise Unavailable("Stripe does not accept this installation's key. Its operator has to mend that.") from None
    except stripe.StripeError as error:
        logger.warning("Stripe cannot be reached (%s).", type(error).__name__)
        raise Unavailable(UNREACHABLE) from None
    finally:
        _waiting.remove(place)


async def fetch_one(call: Awaitable[Any]) -> Json:
    found: Json = (await call).to_dict()
    return found


async def fetch_all(call: Awaitable[Any]) -> list[Json]:
    return [each.to_dict() async for each in (await call).auto_paging_iter()]


async def ping(settings: Settings) -> None:
    async with connect(settings) as client:
        await client.prices.list_async({"limit": 1})


def parse_event(settings: Settings, body: bytes, signature: str) -> Json:
    """Parses an event, which Stripe must have signed within the last five minutes."""
    if not settings.stripe or not settings.stripe.webhook_secret:
        raise NotFound
    try:
        event: Json = stripe.Webhook.construct_event(body, signature, settings.stripe.webhook_secret).to_dict()
    except stripe.SignatureVerificationError:
        raise NotSignedIn("The signature does not match, or is too old.") from None
    return event
