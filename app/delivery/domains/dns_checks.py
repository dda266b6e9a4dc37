"""The DNS records that a domain needs when Postwren signs its mail, and what is wrong with each."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from functools import partial

import dns.asyncresolver
import dns.exception
import dns.resolver

from app.core.config.settings import Settings
from app.delivery.domains import spf
from app.models.sending import SendingDomain
from app.providers.base import DnsRecord, RecordState

_SECONDS = 5
# What these tags of a DKIM record must allow, if it has them.
_DKIM_TAGS = {"v": "DKIM1", "k": "rsa", "h": "sha256", "s": "email"}


async def check(settings: Settings, name: str, domain: SendingDomain, spf_include: str | None) -> list[DnsRecord]:
    """Looks up each record that the domain needs, and says what is wrong with it. `name` is in ASCII."""
    proof, key = f"postwren-verification={domain.ownership_token}", f"v=DKIM1; k=rsa; p={domain.public_key}"
    look_up = partial(_look_up_txt, settings)

    async def ownership(record: DnsRecord) -> str:
        return _find_ownership_fault(await look_up(record.name), proof)

    async def dkim(record: DnsRecord) -> str:
        return _find_dkim_fault(await look_up(record.name), domain.public_key)

    async def senders(record: DnsRecord) -> str:
        found = await look_up(name)
        record.value = spf.suggest_record(found, spf_include)
        return await spf.find_fault(found, spf_include, look_up)

    async def dmarc(record: DnsRecord) -> str:
        policies = await _find_policies(settings, name)
        if not (fault := _find_dmarc_fault(policies)):  # Theirs is right, so ours must not be copied over it.
            record.value = policies[0]
        return fault

    checks = [
        _check_record(DnsRecord("Ownership", "TXT", f"_postwren.{name}", proof), ownership),
        _check_record(DnsRecord("DKIM", "TXT", f"{domain.selector}._domainkey.{name}", key), dkim),
        _check_record(DnsRecord("SPF", "TXT", name, spf.suggest_record([], spf_include), is_required=False), senders),
        _check_record(DnsRecord("DMARC", "TXT", f"_dmarc.{name}", "v=DMARC1; p=none", is_required=False), dmarc),
    ]
    return list(await asyncio.gather(*checks))


async def _check_record(record: DnsRecord, find_fault: Callable[[DnsRecord], Awaitable[str]]) -> DnsRecord:
    try:
        async with asyncio.timeout(3 * _SECONDS):
            record.remark = await find_fault(record)
        record.state = RecordState.WRONG if record.remark else RecordState.RIGHT
    except (dns.exception.DNSException, TimeoutError):
        record.remark = "The name servers did not answer. Check again in a moment."
    return record


def resolver_for(settings: Settings) -> dns.asyncresolver.Resolver:
    resolver = dns.asyncresolver.Resolver(configure=settings.dns_server is None)
    if settings.dns_server:
        resolver.port, resolver.nameservers = settings.dns_server[1], [settings.dns_server[0]]
    return resolver


async def _look_up_txt(settings: Settings, name: str) -> list[str]:
    try:
        answer = await resolver_for(settings).resolve(f"{name}.", "TXT", lifetime=_SECONDS)
    except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
        return []
    return [b"".join(record.strings).decode(errors="replace").strip() for record in answer]


async def _find_policies(settings: Settings, name: str) -> list[str]:
    """A domain with no DMARC record has that of the nearest domain above it."""
    labels = name.split(".")[-6:]
    for start in range(len(labels) - 1):
        found = await _look_up_txt(settings, ".".join(["_dmarc", *labels[start:]]))
        if policies := [text for text in found if re.match(r"v\s*=\s*DMARC1\s*(;|$)", text)]:
            return policies
    return []


def _find_ownership_fault(found: list[str], proof: str) -> str:
    if proof in found:
        return ""
    return "A record is there, but with another value." if found else "No record was found under this name."


def _find_dkim_fault(found: list[str], public_key: str) -> str:
    records = [tags for tags in map(_parse_tags, found) if "p" in tags]
    keys = [tags["p"] for tags in records]
    if not keys:
        return "No key was found under this name."
    if len(keys) > 1:
        return "There is more than one key under this name. Keep only this one."
    if keys[0] != public_key:
        if keys[0] and public_key.startswith(keys[0]):
            return "The key is cut short. Some DNS hosts need it in pieces of 255 characters."
        return "The key there is a different one."
    for tag, needed in _DKIM_TAGS.items():
        given = records[0].get(tag, needed)
        if needed not in given.split(":") and (tag, given) != ("s", "*"):
            return f"The key is right, but with {tag}={given[:40]} receivers will not use it. Copy the value as shown."
    return ""


def _find_dmarc_fault(policies: list[str]) -> str:
    if not policies:
        return "No DMARC record was found. Gmail, Yahoo and Outlook require one for bulk mail."
    if len(policies) > 1:
        return "There is more than one DMARC record, which makes all of them void."
    is_sound = _parse_tags(policies[0]).get("p", "").lower() in ("none", "quarantine", "reject")
    return "" if is_sound else "It has no policy. Add p=none, p=quarantine or p=reject."


def _parse_tags(text: str) -> dict[str, str]:
    return {name: value for name, _, value in (part.partition("=") for part in "".join(text.split()).split(";"))}
