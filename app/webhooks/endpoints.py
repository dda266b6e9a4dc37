"""Webhook endpoints: the URLs that an organization's events are sent to, and their signing secrets."""

import base64
import secrets
from datetime import timedelta
from typing import Annotated

import httpx2
from sqlalchemy import select

from app import events
from app.accounts import entitlements
from app.core import clock
from app.core.db.paging import Slice, Window, fetch_slice
from app.core.errors import Invalid
from app.core.inputs import BadValue, Change, Input, enforces, get_limits, line, some_of
from app.core.security import destinations
from app.delivery import notices
from app.events import WEBHOOK_EVENTS, dispatch
from app.models.handles import Tenant
from app.models.webhooks import Endpoint

OLD_SECRET_LIFETIME = timedelta(hours=24)


_url_text = line(2_000, required=True)


@enforces(get_limits(_url_text))
def _web_address(value: str) -> str:
    value = _url_text(value)
    try:
        url = httpx2.URL(value)
        is_valid = url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 65536 and " " not in value
    except (httpx2.InvalidURL, ValueError):
        is_valid = False
    if not is_valid:
        raise BadValue("Enter a whole address, like https://example.com/hooks/postwren.")
    if url.userinfo:
        raise BadValue("Leave the user name and password out of the address. Check each call's signature instead.")
    return value


class EndpointDetails(Input):
    url: Annotated[str, _web_address]
    description: Annotated[str, line(500)] = ""
    events: Annotated[list[str], some_of(WEBHOOK_EVENTS)]
    is_active: bool = True


async def list_endpoints(tenant: Tenant) -> list[Endpoint]:
    return await tenant.list_rows(Endpoint, order_by=Endpoint.created_at)


async def list_slice(tenant: Tenant, window: Window) -> Slice[Endpoint]:
    return await fetch_slice(tenant.db, select(Endpoint), window)


async def create(tenant: Tenant, details: EndpointDetails) -> tuple[Endpoint, str]:
    """Returns the new endpoint and its secret, which is shown only once."""
    _refuse_private(tenant, details.url)
    await entitlements.require_room_for_endpoint(tenant)
    endpoint = Endpoint(**vars(details))
    secret = _set_new_secret(tenant, endpoint)
    await tenant.add(endpoint)
    events.audit(tenant, "webhook.created", endpoint, host=get_host(endpoint), events=endpoint.events)
    await dispatch.refresh_awaited(tenant)
    return endpoint, secret


async def update(tenant: Tenant, endpoint: Endpoint, details: EndpointDetails) -> None:
    if details.url != endpoint.url:
        _refuse_private(tenant, details.url)
    if changes := details.apply_to(endpoint):
        if endpoint.is_active and changes.keys() & {"url", "is_active"}:
            endpoint.failure_count, endpoint.failing_since, endpoint.disabled_reason = 0, None, None
            endpoint.leased_until = endpoint.leased_until if endpoint.leased_by else None
        # A path may hold a token, so the log gets the host alone.
        if "url" in changes:
            changes["url"] = Change(*(f"{httpx2.URL(url).host}/…" for url in changes["url"]))
        events.audit(tenant, "webhook.updated", endpoint, host=get_host(endpoint), **changes)
        await dispatch.refresh_awaited(tenant)


def rotate_secret(tenant: Tenant, endpoint: Endpoint) -> str:
    """Returns a new secret. Calls carry both signatures for a while, so that a receiver loses none as it changes."""
    endpoint.old_secret, endpoint.old_secret_until = endpoint.secret, clock.now() + OLD_SECRET_LIFETIME
    events.audit(tenant, "webhook.secret_rotated", endpoint, host=get_host(endpoint))
    return _set_new_secret(tenant, endpoint)


def generate_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(33)).decode()}"


def list_secrets(tenant: Tenant, endpoint: Endpoint) -> list[str]:
    """Returns the secrets that sign a call, the current one first."""
    is_rotating = endpoint.old_secret_until and endpoint.old_secret_until > clock.now()
    encrypted = [endpoint.secret, endpoint.old_secret if is_rotating else None]
    return [tenant.settings.keys.decrypt(each).decode() for each in encrypted if each]


async def disable(tenant: Tenant, endpoint: Endpoint, reason: str) -> None:
    if not endpoint.is_active:
        return
    endpoint.is_active, endpoint.disabled_reason = False, reason
    events.audit(tenant, "webhook.disabled", endpoint, host=get_host(endpoint), reason=reason)
    await dispatch.refresh_awaited(tenant)
    page = tenant.dashboard_url(f"webhooks/{endpoint.id}")
    await notices.notify_owners(tenant, "webhook_disabled", host=get_host(endpoint), reason=reason, url=page)


async def delete(tenant: Tenant, endpoint: Endpoint) -> None:
    events.audit(tenant, "webhook.deleted", endpoint, host=get_host(endpoint))
    await tenant.db.delete(endpoint)
    await dispatch.refresh_awaited(tenant)


def get_host(endpoint: Endpoint) -> str:
    return httpx2.URL(endpoint.url).host


def _set_new_secret(tenant: Tenant, endpoint: Endpoint) -> str:
    secret = generate_secret()
    endpoint.secret = tenant.settings.keys.encrypt(secret.encode())
    return secret


def _refuse_private(tenant: Tenant, url: str) -> None:
    if not tenant.settings.allow_private_destinations and destinations.is_plainly_private(httpx2.URL(url).host):
        raise Invalid(url=destinations.NOT_PUBLIC)
