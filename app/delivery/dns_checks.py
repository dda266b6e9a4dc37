"""The DNS records that a domain needs for sending over SMTP, and what is wrong with each."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import dns.asyncresolver
import dns.exception
import dns.resolver

from app.core.settings import Settings
from app.models.sending import SendingDomain

_SECONDS = 5


class State(StrEnum):
    RIGHT = "right"
    WRONG = "wrong"
    UNKNOWN = "unknown"  # The name server did not answer.


@dataclass
class Record:
    purpose: str
    type: str
    name: str
    value: str
    is_required: bool = True
    state: State = State.UNKNOWN
    remark: str = ""


async def check(settings: Settings, name: str, domain: SendingDomain, spf_include: str | None) -> list[Record]:
    """`name` is in ASCII."""
    proof, include = f"postwren-verification={domain.ownership_token}", f"include:{spf_include or 'YOUR-PROVIDER'}"
    key = f"v=DKIM1; k=rsa; p={domain.public_key}"
    judged: list[tuple[Record, Callable[[list[str]], str]]] = [
        (Record("Ownership", "TXT", f"_postwren.{name}", proof), lambda found: _ownership(found, proof)),
        (
            Record("DKIM", "TXT", f"{domain.selector}._domainkey.{name}", key),
            lambda found: _dkim(found, domain.public_key),
        ),
        (Record("SPF", "TXT", name, f"v=spf1 {include} ~all", False), lambda found: _spf(found, spf_include)),
        (Record("DMARC", "TXT", f"_dmarc.{name}", "v=DMARC1; p=none", False), _dmarc),
    ]

    async def judge(record: Record, fault_in: Callable[[list[str]], str]) -> Record:
        try:
            found = await (_policy(settings, name) if record.purpose == "DMARC" else _texts(settings, record.name))
        except dns.exception.DNSException:
            record.remark = "The domain's name servers did not answer. Check again in a moment."
            return record
        record.remark = fault_in(found)
        record.state = State.WRONG if record.remark else State.RIGHT
        if not record.remark and not record.is_required:  # Theirs is right, so ours must not be copied over it.
            record.value = next((text for text in found if text[:6].lower() == record.value[:6].lower()), record.value)
        elif record.purpose == "SPF" and spf_include:
            record.value = _with_include(found, include) or record.value
        return record

    return list(await asyncio.gather(*(judge(*each) for each in judged)))


def resolver_for(settings: Settings) -> dns.asyncresolver.Resolver:
    resolver = dns.asyncresolver.Resolver(configure=settings.dns_server is None)
    if settings.dns_server:
        resolver.port, resolver.nameservers = settings.dns_server[1], [settings.dns_server[0]]
    return resolver


async def _texts(settings: Settings, name: str) -> list[str]:
    try:
        answer = await resolver_for(settings).resolve(f"{name}.", "TXT", lifetime=_SECONDS)
    except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
        return []
    return [b"".join(record.strings).decode(errors="replace").strip() for record in answer]


async def _policy(settings: Settings, name: str) -> list[str]:
    """A domain with no DMARC record has that of the nearest domain above it."""
    labels = name.split(".")[-6:]
    for start in range(len(labels) - 1):
        found = await _texts(settings, ".".join(["_dmarc", *labels[start:]]))
        if policies := [text for text in found if re.match(r"v\s*=\s*DMARC1", text)]:
            return policies
    return []


def _ownership(found: list[str], proof: str) -> str:
    if proof in found:
        return ""
    return "A record is there, but with another value." if found else "No record was found under this name."


def _dkim(found: list[str], public_key: str) -> str:
    keys = [key for text in found if (key := _tags(text).get("p")) is not None]
    if len(keys) != 1:
        return (
            "There is more than one key under this name. Keep only this one."
            if keys
            else "No key was found under this name."
        )
    if keys[0] != public_key:
        is_cut = keys[0] and public_key.startswith(keys[0])
        return (
            "The key is cut short. Some DNS hosts need it in pieces of 255 characters."
            if is_cut
            else "The key there is a different one."
        )
    return ""


def _spf(found: list[str], include: str | None) -> str:
    records = [words for text in found if (words := text.lower().split())[:1] == ["v=spf1"]]
    if len(records) != 1:
        return (
            "There is more than one SPF record, which makes all of them void. Merge them."
            if records
            else "No SPF record was found."
            + ("" if include else " Your provider's manual says what goes after “include:”.")
        )
    terms = [term.lstrip("+") for term in records[0][1:]]
    if "all" in terms:
        return "It has +all, which lets anyone send as this domain. Use ~all."
    if include and f"include:{include.lower()}" not in terms:
        return f"It does not have include:{include}. Replace the record with this one, which adds it."
    return "" if any(not term.endswith("all") for term in terms) else "It allows no server to send."


def _with_include(found: list[str], include: str) -> str | None:
    """Their records as one, so that copying it cuts off no other sender."""
    terms = [term for text in found if text.lower().split()[:1] == ["v=spf1"] for term in text.split()[1:]]
    endings = [term for term in terms if term.lower() in ("-all", "~all", "?all") or term.startswith("redirect=")]
    kept = [term for term in terms if term not in endings and term.lower().lstrip("+") != "all"]
    return " ".join(dict.fromkeys(["v=spf1", *kept, include, *(endings[:1] or ["~all"])])) if terms else None


def _dmarc(policies: list[str]) -> str:
    if len(policies) != 1:
        return (
            "There is more than one DMARC record, which makes all of them void."
            if policies
            else "No DMARC record was found. Gmail, Yahoo and Outlook require one for bulk mail."
        )
    is_sound = _tags(policies[0]).get("p", "").lower() in ("none", "quarantine", "reject")
    return "" if is_sound else "It has no policy. Add p=none, p=quarantine or p=reject."


def _tags(text: str) -> dict[str, str]:
    return {name: value for name, _, value in (part.partition("=") for part in "".join(text.split()).split(";"))}
