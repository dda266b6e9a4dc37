"""Parsers for the settings' values. Each raises `ValueError` for a bad one."""

import ipaddress
import re
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from email.headerregistry import Address
from email.utils import parseaddr
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

import idna

_HOST_AND_PORT = r"(\[[^\]]+\]|[^:,]*)(:\d*)?"


@dataclass(frozen=True)
class Server:
    """An SMTP or IMAP server. One that a tenant named must pass the destination guard."""

    host: str
    port: int
    implicit_tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    is_tenants: bool = False


@dataclass(frozen=True)
class Rate:
    count: int
    seconds: int

    @classmethod
    def parse(cls, value: str) -> "Rate":
        count, _, unit = value.replace(" ", "").partition("/")
        return cls(between(1, 10**9)(count), 60 ** ["s", "m", "h"].index(unit))


def between(low: int, high: int) -> Callable[[str], int]:
    def parse(value: str) -> int:
        if not low <= int(value) <= high:
            raise ValueError
        return int(value)

    return parse


def matching(pattern: str) -> Callable[[str], str]:
    def parse(value: str) -> str:
        if not re.fullmatch(pattern, value):
            raise ValueError
        return value

    return parse


def boolean(value: str) -> bool:
    return bool(["false", "true", "0", "1", "no", "yes"].index(value.lower()) % 2)


def url(*schemes: str) -> Callable[[str], str]:
    def parse(value: str) -> str:
        value = _with_password_escaped(value)
        if urlsplit(value).scheme not in schemes:
            raise ValueError
        return value

    return parse


def origin(value: str) -> str:
    parts = urlsplit(value.rstrip("/"))
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.path or parts.query or parts.username:
        raise ValueError
    host = f"[{parts.hostname}]" if ":" in parts.hostname else _ascii_host(parts.hostname)
    return f"{parts.scheme}://{host}" + (f":{parts.port}" if parts.port else "")


def issuer(value: str) -> str:
    parts = urlsplit(value)
    is_local = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
    if not parts.hostname or not (parts.scheme == "https" or is_local):
        raise ValueError
    return value


def _ascii_host(host: str) -> str:
    return idna.encode(host, uts46=True).decode()


def secret(value: str) -> str:
    if len(value) < 32:
        raise ValueError
    return value


def secrets(value: str) -> tuple[str, ...]:
    return tuple(secret(part.strip()) for part in value.split(","))


def sender(value: str) -> Address:
    """Parses `Name <address>`. All that stands before the bracket is the name, with or without quotes around it."""
    named = re.fullmatch(r'([^"].*)<([^<>]+)>', value)
    name, address = (named[1].strip(), named[2].strip()) if named else parseaddr(value)
    local, _, domain = address.rpartition("@")
    if not re.fullmatch(r"[!-?A-~]+", local) or value.count("@") > 1 + name.count("@"):
        raise ValueError
    return Address(name or "Postwren", local, _ascii_host(domain))


def database_url(value: str) -> str:
    """Parses a Postgres URL into a form that asyncpg and psycopg read alike."""
    value = url("postgres", "postgresql")(value)
    parts = urlsplit(value)
    if not re.fullmatch(rf"{_HOST_AND_PORT}(,{_HOST_AND_PORT})*", parts.netloc.rpartition("@")[2]):
        raise ValueError
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    if options.get("sslrootcert") != "system":
        return value
    # asyncpg takes this word for a file's name. libpq lets it go only with the full check.
    authorities = ssl.get_default_verify_paths().cafile
    if not authorities or options.setdefault("sslmode", "verify-full") != "verify-full":
        raise ValueError
    return f"{value.partition('?')[0]}?{urlencode(options | {'sslrootcert': authorities}, quote_via=quote)}"


# URLs that are sound as they stand, and whose last `@` is in an option or in the database's name.
_WITH_A_LATER_AT_SIGN = (
    r"(postgres|redis)\w*://[^/?#]*@[^/?#@]*(/[^?#]*)?\?(\w+=[^&]*&)*\w+=[^&]*@.*",
    r"(postgres|redis)\w*://[^:/]*:\d+(/[^?#]*)?\?(\w+=[^&]*&)*\w+=[^&]*@([^&:/]*(&.*)?)",
    r"(postgres|redis)\w*://.*[?&](ssl\w+|host|user|password|passfile|options|\w+_name)=[^&]*@.*",
    r"postgres\w*://[^:/]*:\d+/[^/:]*",
)


def _with_password_escaped(value: str) -> str:
    """Escapes a URL's password. People paste it as it is, though `#`, `?`, `/` or `@` would end that part."""
    found = re.fullmatch(r"(\w+://[^:/?#\[]*:)(.+)(@[^@]*)", value)
    if not found or any(re.fullmatch(shape, value) for shape in _WITH_A_LATER_AT_SIGN):
        return value
    return f"{found[1]}{quote(found[2], safe='%')}{found[3]}"


def smtp(value: str) -> Server:
    parts = urlsplit(_with_password_escaped(value))
    if parts.scheme not in ("smtp", "smtps") or not parts.hostname or bool(parts.username) != bool(parts.password):
        raise ValueError
    implicit_tls = parts.scheme == "smtps"
    return Server(
        host=parts.hostname,
        port=parts.port or (465 if implicit_tls else 587 if parts.username else 25),
        implicit_tls=implicit_tls,
        username=unquote(parts.username) if parts.username else None,
        password=unquote(parts.password) if parts.password else None,
    )


def imap(value: str) -> Server:
    parts = urlsplit(_with_password_escaped(value))
    if parts.scheme not in ("imap", "imaps") or not parts.hostname or not parts.username or not parts.password:
        raise ValueError
    implicit_tls = parts.scheme == "imaps"
    port = parts.port or (993 if implicit_tls else 143)
    return Server(parts.hostname, port, implicit_tls, unquote(parts.username), unquote(parts.password))


def dns_server(value: str) -> tuple[str, int]:
    parts = urlsplit(f"//{value}")
    return str(ipaddress.ip_address(parts.hostname or "")), parts.port or 53


def networks(value: str) -> tuple[str, ...]:
    return tuple(str(ipaddress.ip_network(part.strip(), strict=False)) for part in value.split(","))
