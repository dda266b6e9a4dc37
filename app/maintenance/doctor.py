"""Checks an installation from the outside in, and says how to mend what is wrong. It changes nothing."""

import difflib
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass
from enum import StrEnum
from urllib.parse import urlsplit

import httpx2
from redis.asyncio import Redis
from redis.exceptions import RedisError

from app.core.config import settings
from app.core.config.settings import Settings
from app.core.db import migrations
from app.core.db.database import DATABASE_ERRORS, Database, describe_error
from app.core.errors import Misconfigured
from app.core.security import tls
from app.core.text.words import pluralize
from app.maintenance import heartbeats, keys
from app.models.handles import Platform, across_tenants
from app.providers import registry
from app.providers.results import ProviderError

_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


class Verdict(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Verdict
    message: str


def check_settings(names: Iterable[str]) -> Finding:
    for name in sorted(names):
        if name.startswith("POSTWREN_") and name not in settings.NAMES:
            meant = difflib.get_close_matches(name, settings.NAMES, 1, 0.85)
            mend = f"Did you mean {meant[0]}?" if meant else "Check its spelling."
            return Finding("settings", Verdict.WARNING, f"{name} is no setting, and is ignored. {mend}")
    return Finding("settings", Verdict.OK, "Every value is valid.")


async def check_database(database: Database) -> AsyncIterator[Finding]:
    check = "database"
    try:
        async with database.engine.connect() as connection:
            await migrations.require_supported_server(connection)
            yield Finding(check, Verdict.OK, f"PostgreSQL {migrations.postgres_version(connection)} answers.")
        check = "migrations"
        await migrations.require_current(database)
        yield Finding(check, Verdict.OK, f"The schema is at {migrations.versions()[-1]}, the newest.")
        async with across_tenants(database) as platform:
            yield await _check_workers(platform)
            check = "secret key"
            yield await _check_keys(platform)
    except Misconfigured as error:
        yield Finding(check, Verdict.FAILED, str(error))
    except DATABASE_ERRORS as error:
        mend = "Check DATABASE_URL, and that the server is running."
        yield Finding(check, Verdict.FAILED, f"{describe_error(error)}. {mend}")


async def check_services(loaded: Settings) -> AsyncIterator[Finding]:
    if loaded.redis_url:
        yield await _check_redis(loaded.redis_url)
    yield await _check_provider(loaded)
    yield await _check_base_url(loaded)
    if loaded.stripe and not loaded.stripe.webhook_secret:
        mend = "Add an endpoint for /hooks/stripe in Stripe, and set STRIPE_WEBHOOK_SECRET."
        yield Finding("billing", Verdict.WARNING, f"Payments are noticed only once a day. {mend}")


async def _check_workers(platform: Platform) -> Finding:
    if alive := await heartbeats.count_workers(platform):
        return Finding("worker", Verdict.OK, f"{pluralize(alive, 'worker')} alive.")
    message = "None is alive, so no mail leaves. Run `postwren start` or `postwren worker`."
    return Finding("worker", Verdict.FAILED, message)


async def _check_keys(platform: Platform) -> Finding:
    if used := await keys.list_used(platform):
        await keys.require_known(platform)
    own = platform.settings.keys
    if gone := keys.find_missing(own, used):
        message = f"Links signed with the key in use from {gone[-1].created_at:%Y-%m-%d} no longer work."
        return Finding("secret key", Verdict.WARNING, f"{message} {keys.explain_how_to_supply(platform.settings)}")
    if any(not each.is_retired and each.fingerprint != own.fingerprint for each in used):
        message = "Stored secrets are still under an old key. Restart every process, then run `postwren key reseal`."
        return Finding("secret key", Verdict.WARNING, message)
    return Finding("secret key", Verdict.OK, "It fits the data.")


async def _check_redis(url: str) -> Finding:
    try:
        async with Redis.from_url(url, socket_timeout=5, socket_connect_timeout=5) as client:
            await client.info("server")
    except (RedisError, OSError) as error:
        return Finding("queue", Verdict.FAILED, f"{error} Check REDIS_URL, or unset it to keep the queue in Postgres.")
    return Finding("queue", Verdict.OK, "Redis answers.")


async def _check_provider(loaded: Settings) -> Finding:
    """Logs in at the installation's provider, and sends nothing."""
    provider = registry.get_for_installation(loaded)
    candidates = provider.environment if provider.delivers else registry.list_settings()
    names = " or ".join(setting.name for setting in candidates if setting.selects_provider)
    if not provider.delivers:
        return Finding("provider", Verdict.WARNING, f"None is set, so mail stays in the built-in mailbox. Set {names}.")
    try:
        message, is_warning = await provider.probe()
    except ProviderError as error:
        return Finding("provider", Verdict.FAILED, f"{error} Check {names}.")
    return Finding("provider", Verdict.WARNING if is_warning else Verdict.OK, message)


async def _check_base_url(loaded: Settings) -> Finding:
    url = loaded.base_url
    if fault := await _find_fault(url):
        return Finding("base URL", Verdict.FAILED, fault)
    if urlsplit(url).hostname in _THIS_MACHINE and not loaded.is_https:
        if not loaded.has_provider:
            return Finding("base URL", Verdict.OK, f"{url} answers.")
        message = "Readers cannot open links to it. Set POSTWREN_BASE_URL to this installation's public address."
        return Finding("base URL", Verdict.WARNING, f"{url} answers. {message}")
    if not loaded.is_https:
        message = "Mail programs offer one-click unsubscribe only over HTTPS. Put a proxy in front, and use https://."
        return Finding("base URL", Verdict.WARNING, message)
    if not loaded.trusted_proxies:
        message = "Every client seems to have the proxy's address. Name the proxy in POSTWREN_TRUSTED_PROXIES."
        return Finding("base URL", Verdict.WARNING, message)
    return Finding("base URL", Verdict.OK, f"{url} answers.")


async def _find_fault(url: str) -> str | None:
    mend = "Start the web server, and check POSTWREN_BASE_URL and your proxy."
    try:
        async with httpx2.AsyncClient(timeout=20, verify=tls.context(), trust_env=False) as client:
            answer = await client.get(f"{url}/health")
    except httpx2.HTTPError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            mend = "Give the proxy a valid certificate for this name, or name your own authority in SSL_CERT_FILE."
        return f"{url} does not answer ({str(error) or 'timed out'}). {mend}"
    if "X-Request-Id" not in answer.headers or answer.status_code not in (200, 503):
        return f"{url}/health answers {answer.status_code}, and not as Postwren does. {mend}"
    return None if answer.is_success else f"{url} answers, but cannot use its database. Mend that first."
