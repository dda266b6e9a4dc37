"""The one place where an email address is checked and normalised."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import idna
from email_validator import EmailNotValidError, validate_email

from app.core.inputs import BadValue, Limits, enforces
from app.core.text import pasted
from app.core.text.words import quoted

MAX_LENGTH = 254
_ORDINARY = re.compile(r"(?=.{1,64}@)[a-z0-9_+-]+(?:\.[a-z0-9_+-]+)*@([a-z0-9.-]+)")
_PUNYCODE = re.compile(r"(?<![a-z0-9-])xn--[a-z0-9-]+")
_DOTTED_I = re.compile("i\N{COMBINING DOT ABOVE}+")  # What `lower` makes of the Turkish İ.


@enforces(Limits(min_length=1, max_length=MAX_LENGTH))
def normalise(address: str) -> str:
    """The address that was meant, in lower case and with a Unicode domain, so that equal addresses are equal strings.

    What this makes of a valid address is what is stored and hashed. So a change to that needs a migration.
    """
    return _validate(address, as_stored)


def normalise_verified(address: str) -> str:
    """Normalises an address that another service vouches for, without turning a look-alike into someone else's."""
    return _validate(address, str.lower)


def as_stored(text: str) -> str:
    """An address or a part of one, in the spelling in which it would be stored. It need not be valid."""
    text = pasted.normalise(text)
    if "@" in text:
        text = pasted.normalise(pasted.extract_address(text))
    local, at, domain = text.lower().rpartition("@")
    return pasted.strip_invisible(_DOTTED_I.sub("i", f"{local}{at}{_PUNYCODE.sub(_decode_label, domain)}"))


@enforces(Limits(max_length=MAX_LENGTH))
def optional_ascii(address: str) -> str:
    """Validates an optional address for mail headers, which all mail servers must be able to carry."""
    address = normalise(address) if address.strip() else ""
    if not address.rpartition("@")[0].isascii():
        raise BadValue("Use an address with only unaccented letters before the @.")
    return address


def to_ascii(address: str) -> str:
    """The address with its domain in ASCII. A non-ASCII local part has no such form."""
    if address.isascii():
        return address
    local, _, domain = address.rpartition("@")
    return f"{local}@{idna.encode(domain, uts46=True).decode()}"


def mask(address: str) -> str:
    """Hides all but enough for the owner to recognise, for a page that a forwarded mail may open."""
    local, _, domain = address.rpartition("@")
    return f"{local[:1]}•••@{domain}"


def _validate(address: str, spelling: Callable[[str], str]) -> str:
    address = address.strip()
    if not address:
        raise BadValue("Enter an email address.")
    if len(address) > MAX_LENGTH:
        raise BadValue(f"An email address has at most {MAX_LENGTH} characters.")
    ordinary = _ORDINARY.fullmatch(address.lower())
    if ordinary and _is_plain_domain(ordinary[1]):
        return ordinary[0]  # The full check would take most of an import's time, nearly all of it on the domain.
    try:
        return validate_email(spelling(address), check_deliverability=False).normalized
    except EmailNotValidError as error:
        raise BadValue(f"{quoted(address)} is not a valid email address. {error}") from None


def _decode_label(label: re.Match[str]) -> str:
    with suppress(UnicodeError):
        return idna.decode(label[0])
    return label[0]


@lru_cache(maxsize=20_000)
def _is_plain_domain(domain: str) -> bool:
    try:
        return validate_email(f"a@{domain}", check_deliverability=False).domain == domain
    except EmailNotValidError:
        return False
