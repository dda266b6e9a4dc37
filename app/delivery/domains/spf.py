"""Finds what would make receivers ignore or refuse a domain's SPF record (RFC 7208).

It cannot tell whether the record allows a given server, as the addresses that a provider sends from are not known.
"""

import ipaddress
import re
from collections.abc import Awaitable, Callable, Iterable

# Shown where the provider's own name is not known.
PLACEHOLDER = "include:YOUR-PROVIDER"

_ASK_PROVIDER = "Your provider's manual says what goes after “include:”."
_MAX_LOOKUPS = 10
_DOMAIN = r"(?:(?:[\w-]{1,63}\.)+[a-z][a-z0-9-]{1,62}\.?|\S*%\{\S+)"
_TERM = re.compile(
    rf"[-+~?]?(?:all|(?:include|exists):{_DOMAIN}|ptr(?::{_DOMAIN})?|(?:a|mx)(?::{_DOMAIN})?(?:/\d+)?(?://\d+)?)"
    rf"|(?:redirect|exp)={_DOMAIN}|(?!(?:redirect|exp)=)[a-z][\w.-]*=\S*",
    re.ASCII,
)
_NETWORKS = {"ip4": ipaddress.IPv4Network, "ip6": ipaddress.IPv6Network}
_COSTS_A_LOOKUP = re.compile(r"[-+~?]?(?:include:|exists:|redirect=|(?:a|mx|ptr)(?:[:/]|$))")
_NAMES_A_RECORD = re.compile(r"[-+~?]?(?:include:|redirect=)([^%]+)")

LookUp = Callable[[str], Awaitable[list[str]]]


async def find_fault(texts: list[str], include: str | None, look_up: LookUp) -> str:
    """Describes the first fault in a domain's TXT records, or returns "". `include` names its provider, if known."""
    records = _parse_records(text.lower() for text in texts)
    if not records:
        return "No SPF record was found." + ("" if include else f" Replace YOUR-PROVIDER. {_ASK_PROVIDER}")
    if len(records) > 1:
        return "There is more than one SPF record, which makes all of them void. Merge them."
    [terms] = records
    if PLACEHOLDER.lower() in terms:
        advice = "Replace the record with this one." if include else _ASK_PROVIDER
        return f"It still has the placeholder {PLACEHOLDER}, which makes it void. {advice}"
    if unreadable := [term for term in terms if not _is_valid(term)]:
        return f"Receivers cannot read “{unreadable[0][:80]}”, which makes the record void."
    effective = [term.removeprefix("+") for term in _effective_terms(terms)]
    if "all" in effective:
        return "It has +all, which lets anyone send as this domain. Use ~all."
    if include and f"include:{include.lower()}" not in effective:
        return f"It does not have include:{include} before its “all”. Replace the record with this one, which adds it."
    if not any(map(_allows_a_server, effective)):
        return "It allows no server to send."
    return await _find_lookup_fault(effective, look_up)


def suggest_record(texts: list[str], include: str | None) -> str:
    """The record to publish. It keeps the senders in `texts`, so that copying it cuts off none of them."""
    terms = [term for record in _parse_records(texts) for term in record if _is_valid(term.lower())]
    endings = [term for term in terms if term.lower().startswith(("-all", "~all", "?all", "redirect="))]
    kept = [term for term in terms if term not in endings and not _is_all(term.lower())]
    if include:
        kept.append(f"include:{include}")
    elif not any(_allows_a_server(term.lower()) for term in kept + endings):
        kept.append(PLACEHOLDER)
    return " ".join(dict.fromkeys(["v=spf1", *kept, *(endings[:1] or ["~all"])]))


async def _find_lookup_fault(terms: list[str], look_up: LookUp) -> str:
    """Follows each include and redirect, as a receiver would."""
    ahead, lookups = list(terms), 0
    while ahead:
        term = ahead.pop(0)
        lookups += bool(_COSTS_A_LOOKUP.match(term))
        if lookups > _MAX_LOOKUPS:
            return f"It needs more than {_MAX_LOOKUPS} DNS lookups, where receivers give up. Remove unused senders."
        if named := _NAMES_A_RECORD.fullmatch(term):
            name = named[1].removesuffix(".")
            records = _parse_records(text.lower() for text in await look_up(name))
            if len(records) != 1:
                count = "more than one SPF record" if records else "no SPF record"
                return f"It refers to {name}, which has {count}. That makes yours void. Check the name."
            ahead = _effective_terms(records[0]) + ahead
    return ""


def _parse_records(texts: Iterable[str]) -> list[list[str]]:
    """The terms of each text that is an SPF record."""
    return [words[1:] for words in map(str.split, texts) if words and words[0].lower() == "v=spf1"]


def _effective_terms(terms: list[str]) -> list[str]:
    """The terms that receivers use. They stop at `all`, and then follow no redirect either."""
    for place, term in enumerate(terms):
        if _is_all(term):
            return [each for each in terms[: place + 1] if not each.startswith("redirect=")]
    return terms


def _is_valid(term: str) -> bool:
    kind, _, network = term.lstrip("+-~?").partition(":")
    if kind not in _NETWORKS:
        return bool(_TERM.fullmatch(term))
    try:
        _NETWORKS[kind](network, strict=False)
    except ValueError:
        return False
    return True


def _is_all(term: str) -> bool:
    return term.lstrip("+-~?") == "all"


def _allows_a_server(term: str) -> bool:
    return bool(re.match(r"\+?(?:ip[46]:|include:|exists:|redirect=|(?:a|mx|ptr)(?:[:/]|$))", term))
