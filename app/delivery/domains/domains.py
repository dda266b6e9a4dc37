"""The domain that an organization sends from.

Adding, checking and removing commit the caller's transaction before they wait on DNS or on the provider.
"""

import asyncio
import secrets
from dataclasses import asdict
from datetime import timedelta
from typing import Annotated

from sqlalchemy import select, update

from app import events
from app.accounts import entitlements, organizations
from app.accounts.rate_limits import Limit
from app.core import clock
from app.core.db.queue import Job
from app.core.errors import Conflict, NotFound
from app.core.inputs import BadValue, Input
from app.core.text import addresses
from app.delivery import notices, sending_config
from app.delivery.domains import dns_checks
from app.mail.message import dkim
from app.models.accounts import DomainStatus
from app.models.handles import Platform, Tenant
from app.models.sending import SendingDomain
from app.providers import registry
from app.providers.base import DnsRecord, Provider, RecordState

_MANUAL_CHECKS = Limit("domain checks", 60, timedelta(hours=1))
_RECHECK_VERIFIED, _RECHECK_UNVERIFIED = timedelta(days=1), timedelta(hours=1)


def _domain_name(value: str) -> str:
    try:
        if "@" not in value and len(value) < 200:
            return addresses.normalise(f"a@{value.strip().rstrip('.')}")[2:]
    except BadValue:
        pass
    raise BadValue("Enter a domain alone, like example.com or news.example.com.")


class NewDomain(Input):
    domain: Annotated[str, _domain_name]


async def find(tenant: Tenant) -> SendingDomain | None:
    return await tenant.db.scalar(select(SendingDomain))


async def create(tenant: Tenant, wanted: NewDomain) -> None:
    organization = await tenant.lock_organization()
    entitlements.require_own_domain(tenant)
    if organization.custom_domain:
        raise Conflict(f"You already have the domain {organization.custom_domain}. Remove that one first.")
    await _MANUAL_CHECKS.count(tenant, organization.id)
    provider = await sending_config.get_provider(tenant)
    await tenant.transaction.commit()
    domain_id = await _register(provider, wanted.domain)
    private_key, public_key = await asyncio.to_thread(dkim.generate_key)
    async with tenant.afresh() as after:
        organization = await after.lock_organization()
        organization.custom_domain, organization.custom_domain_status = wanted.domain, DomainStatus.PENDING
        organization.provider_domain_id = domain_id
        domain = SendingDomain(
            provider_mark=provider.domain_scope,
            ownership_token=secrets.token_hex(16),
            selector=f"pw{secrets.token_hex(3)}",
            private_key=after.settings.keys.encrypt(private_key),
            public_key=public_key,
            due_at=clock.now() + _RECHECK_UNVERIFIED,
        )
        events.audit(after, "domain.added", await after.add(domain), name=wanted.domain)
    async with tenant.afresh() as after:
        await check(after)


async def check(tenant: Tenant, *, by_hand: bool = False) -> None:
    organization, provider = tenant.organization, await sending_config.get_provider(tenant)
    domain, name = await find(tenant), organization.custom_domain
    if not domain or not name:
        raise NotFound
    if by_hand:
        await _MANUAL_CHECKS.count(tenant, organization.id)
    await tenant.transaction.commit()
    domain_id = organization.provider_domain_id
    if domain.provider_mark != provider.domain_scope:
        await _unregister(tenant, domain, domain_id)
        domain_id = await _register(provider, name)
        async with tenant.afresh() as after:
            after.organization.provider_domain_id = domain_id
            after.organization.custom_domain_status = DomainStatus.PENDING
            (await after.get(SendingDomain, domain.id)).provider_mark = provider.domain_scope
    if api := provider.domains():
        is_verified, records = await api.check(domain_id or "", _to_ascii(name))
    else:
        include = None if organization.has_own_provider else tenant.settings.spf_include
        records = await dns_checks.check(tenant.settings, _to_ascii(name), domain, include)
        states = {record.state for record in records if record.is_required}
        is_verified = False if RecordState.WRONG in states else None if RecordState.UNKNOWN in states else True
    async with tenant.afresh() as after:
        await _store_result(after, await after.get(SendingDomain, domain.id), is_verified, records)


async def delete(tenant: Tenant) -> None:
    if not (domain := await find(tenant)):
        raise NotFound
    await tenant.transaction.commit()
    await _unregister(tenant, domain, tenant.organization.provider_domain_id)
    async with tenant.afresh() as after:
        organization = await after.lock_organization()
        events.audit(after, "domain.removed", domain, name=organization.custom_domain)
        await after.db.delete(await after.get(SendingDomain, domain.id))
        organization.custom_domain = organization.custom_domain_status = organization.provider_domain_id = None
        if not organization.has_own_provider:
            organization.email_from_address = ""
        await organizations.bump_sending_revision(after)


async def recheck_for_provider(tenant: Tenant) -> None:
    """Makes a check due after a change of provider, as the new one may need other records."""
    if not (domain := await find(tenant)):
        return
    domain.due_at = clock.now()
    if domain.provider_mark != (await sending_config.get_provider(tenant)).domain_scope:
        tenant.organization.custom_domain_status, domain.records = DomainStatus.PENDING, []


async def enqueue_due(platform: Platform) -> None:
    due = update(SendingDomain).where(SendingDomain.due_at <= clock.now())
    claiming = due.values(due_at=clock.now() + _RECHECK_UNVERIFIED)
    for organization_id in await platform.db.scalars(claiming.returning(SendingDomain.organization_id)):
        platform.transaction.enqueue(Job.CHECK_DOMAIN, organization_id=organization_id)


async def _store_result(
    tenant: Tenant, domain: SendingDomain, is_verified: bool | None, records: list[DnsRecord]
) -> None:
    organization = await tenant.lock_organization()
    was = status = organization.custom_domain_status
    if is_verified is not None:
        status = DomainStatus.VERIFIED if is_verified else was if was is DomainStatus.PENDING else DomainStatus.FAILED
    domain.records, domain.checked_at = [asdict(record) for record in records], clock.now()
    domain.due_at = clock.now() + (_RECHECK_VERIFIED if is_verified else _RECHECK_UNVERIFIED)
    if status is was:
        return
    organization.custom_domain_status = status
    events.audit(tenant, "domain.checked", domain, name=organization.custom_domain, status=[was, status])
    await organizations.bump_sending_revision(tenant)
    if status is DomainStatus.FAILED:
        about = {"domain": organization.custom_domain, "address": (await sending_config.get(tenant)).address}
        await notices.notify_owners(tenant, "domain_failed", url=tenant.dashboard_url("sending"), **about)


async def _register(provider: Provider, name: str) -> str | None:
    api = provider.domains()
    return await api.register(_to_ascii(name)) if api else None


async def _unregister(tenant: Tenant, domain: SendingDomain, domain_id: str | None) -> None:
    """Removes it only from the installation's account. In its own, an organization may have other uses for it."""
    for provider in registry.list_for_installation(tenant.settings):
        api = provider.domains()
        if domain_id and api and api.scope == domain.provider_mark:
            await api.unregister(domain_id)


def _to_ascii(name: str) -> str:
    return addresses.to_ascii(f"@{name}")[1:]
