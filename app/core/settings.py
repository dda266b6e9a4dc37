"""Settings, from the environment or a `.env` file in the working directory."""

import ipaddress
import os
import re
import secrets
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from email.headerregistry import Address
from email.utils import parseaddr
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote, urlsplit

import idna
import platformdirs
from dotenv import dotenv_values

from app.core.errors import Misconfigured

T = TypeVar("T")

SIGNING_SECRET = r"whsec_[A-Za-z0-9+/]{16,200}={0,2}"
TOPIC_ARN = r"arn:aws(-[a-z-]+)?:sns:[a-z]{2}(-gov)?-[a-z]+-[0-9]:[0-9]{12}:[A-Za-z0-9_-]{1,256}"
# A mail's token is added after a plus, and the part before the @ may have 64 characters in all.
_BOUNCE_ADDRESS = r"[A-Za-z0-9._-]{1,15}@[A-Za-z0-9.-]+"
_ABOUT_THE_BOUNCE_ADDRESS = "an address like bounces@example.com, with at most 15 characters before the @"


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
        return cls(_between(1, 10**9)(count), 60 ** ["s", "m", "h"].index(unit))


@dataclass(frozen=True)
class Settings:
    database_url: str | None = field(repr=False)
    redis_url: str | None = field(repr=False)
    secret_key: str = field(repr=False)
    data_dir: Path
    host: str
    port: int
    base_url: str
    smtp: Server | None
    resend_api_key: str | None = field(repr=False)
    resend_api_base: str
    resend_webhook_secret: str | None = field(repr=False)
    ses_topic_arn: str | None
    sns_base: str | None
    imap: Server | None
    bounce_address: str | None
    dns_server: tuple[str, int] | None
    spf_include: str | None
    mail_rate: Rate | None
    mail_from: Address
    mail_connections: int
    trusted_proxies: tuple[str, ...]
    api_rate: Rate
    allow_private_destinations: bool

    @property
    def is_https(self) -> bool:
        return self.base_url.startswith("https://")

    @property
    def has_provider(self) -> bool:
        return bool(self.smtp or self.resend_api_key)


def environment() -> dict[str, str]:
    from_file = {name: value for name, value in dotenv_values(".env").items() if value is not None}
    return from_file | dict(os.environ)


def load(env: Mapping[str, str]) -> Settings:
    def read(name: str, parse: Callable[[str], T], expected: str) -> T | None:
        if not (value := env.get(name, "").strip()):
            return None
        try:
            return parse(value)
        except ValueError:
            # The value is left out because it may hold a password.
            raise Misconfigured(f"{name} must be {expected}.") from None

    port = read("PORT", _between(1, 65535), "a number from 1 to 65535") or 8000
    base_url = read("POSTWREN_BASE_URL", _origin, "an address with no path, like https://mail.example.com")
    base_url = base_url or f"http://localhost:{port}"
    database_url = read("DATABASE_URL", _url("postgres", "postgresql"), "a postgres:// URL")
    secret_key = read("POSTWREN_SECRET_KEY", _secret, "at least 32 characters long")
    if database_url and not secret_key:
        raise Misconfigured("POSTWREN_SECRET_KEY must be set when DATABASE_URL is: 32 or more random characters.")
    mail_from = read("POSTWREN_MAIL_FROM", _sender, "an address, like Postwren <news@example.com>")
    return Settings(
        database_url=database_url,
        redis_url=read("REDIS_URL", _url("redis", "rediss"), "a redis:// URL"),
        data_dir=data_dir(env),
        host=env.get("POSTWREN_HOST") or "127.0.0.1",
        port=port,
        base_url=base_url,
        smtp=read("POSTWREN_SMTP_URL", _smtp, "a URL like smtp://user:password@host:587 or smtps://host"),
        resend_api_key=read("RESEND_API_KEY", _matching(r"[!-~]+"), "a key like re_123"),
        resend_api_base=read("RESEND_API_BASE", _url("http", "https"), "a URL") or "https://api.resend.com",
        resend_webhook_secret=read("RESEND_WEBHOOK_SECRET", _matching(SIGNING_SECRET), "a secret like whsec_123"),
        ses_topic_arn=read("POSTWREN_SES_TOPIC_ARN", _matching(TOPIC_ARN), "the ARN of an SNS topic"),
        sns_base=read("POSTWREN_SNS_BASE", _origin, "an address with no path"),
        imap=read("POSTWREN_IMAP_URL", _imap, "a URL like imaps://user:password@host"),
        bounce_address=read("POSTWREN_BOUNCE_ADDRESS", _matching(_BOUNCE_ADDRESS), _ABOUT_THE_BOUNCE_ADDRESS),
        dns_server=read("POSTWREN_DNS_SERVER", _dns_server, "an IP address, with a port if it is not 53"),
        spf_include=read("POSTWREN_SPF_INCLUDE", _matching(r"[\w.-]+"), "a host name, like amazonses.com"),
        mail_rate=read("POSTWREN_MAIL_RATE", Rate.parse, "a rate like 14/s or 500/h"),
        mail_from=mail_from or Address("Postwren", "postwren", urlsplit(base_url).hostname or "localhost"),
        mail_connections=read("POSTWREN_MAIL_CONNECTIONS", _between(1, 256), "a number from 1 to 256") or 8,
        trusted_proxies=read("POSTWREN_TRUSTED_PROXIES", _networks, "IP addresses or networks, with commas") or (),
        api_rate=read("POSTWREN_API_RATE", Rate.parse, "a rate like 20/s, 1000/m or 5000/h") or Rate(1000, 60),
        allow_private_destinations=bool(read("POSTWREN_ALLOW_PRIVATE_DESTINATIONS", _yes, "true or false")),
        secret_key=secret_key or _kept_secret(data_dir(env)),
    )


def data_dir(env: Mapping[str, str]) -> Path:
    return Path(env.get("POSTWREN_DATA_DIR") or platformdirs.user_data_dir("postwren")).expanduser().resolve()


def _between(low: int, high: int) -> Callable[[str], int]:
    def parse(value: str) -> int:
        if not low <= int(value) <= high:
            raise ValueError
        return int(value)

    return parse


def _matching(pattern: str) -> Callable[[str], str]:
    def parse(value: str) -> str:
        if not re.fullmatch(pattern, value):
            raise ValueError
        return value

    return parse


def _yes(value: str) -> bool:
    return bool(["false", "true", "0", "1", "no", "yes"].index(value.lower()) % 2)


def _url(*schemes: str) -> Callable[[str], str]:
    def parse(value: str) -> str:
        if urlsplit(value).scheme not in schemes:
            raise ValueError
        return value

    return parse


def _origin(value: str) -> str:
    url = urlsplit(value.rstrip("/"))
    if url.scheme not in ("http", "https") or not url.hostname or url.path or url.query or url.username:
        raise ValueError
    host = f"[{url.hostname}]" if ":" in url.hostname else _ascii_host(url.hostname)
    return f"{url.scheme}://{host}" + (f":{url.port}" if url.port else "")


def _ascii_host(host: str) -> str:
    return idna.encode(host, uts46=True).decode()


def _secret(value: str) -> str:
    if len(value) < 32:
        raise ValueError
    return value


def _sender(value: str) -> Address:
    name, address = parseaddr(value)
    local, _, domain = address.rpartition("@")
    if not local or not local.isascii():
        raise ValueError
    return Address(name or "Postwren", local, _ascii_host(domain))


def _smtp(value: str) -> Server:
    url = urlsplit(value)
    if url.scheme not in ("smtp", "smtps") or not url.hostname or bool(url.username) != bool(url.password):
        raise ValueError
    implicit_tls = url.scheme == "smtps"
    return Server(
        host=url.hostname,
        port=url.port or (465 if implicit_tls else 587 if url.username else 25),
        implicit_tls=implicit_tls,
        username=unquote(url.username) if url.username else None,
        password=unquote(url.password) if url.password else None,
    )


def _imap(value: str) -> Server:
    url = urlsplit(value)
    if url.scheme not in ("imap", "imaps") or not url.hostname or not url.username or not url.password:
        raise ValueError
    implicit_tls = url.scheme == "imaps"
    port = url.port or (993 if implicit_tls else 143)
    return Server(url.hostname, port, implicit_tls, unquote(url.username), unquote(url.password))


def _dns_server(value: str) -> tuple[str, int]:
    url = urlsplit(f"//{value}")
    return str(ipaddress.ip_address(url.hostname or "")), url.port or 53


def _networks(value: str) -> tuple[str, ...]:
    return tuple(str(ipaddress.ip_network(part.strip(), strict=False)) for part in value.split(","))


def _kept_secret(folder: Path) -> str:
    path = folder / "secret-key"
    try:
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            # Linked into place whole, so two first starts agree on one key.
            with tempfile.NamedTemporaryFile("w", dir=folder) as draft, suppress(FileExistsError):
                draft.write(secrets.token_urlsafe(48))
                draft.flush()
                os.fsync(draft.fileno())
                os.link(draft.name, path)
        return path.read_text().strip()
    except OSError as error:
        raise Misconfigured(f"POSTWREN_DATA_DIR must be a writable folder: {folder}: {error.strerror}.") from None
