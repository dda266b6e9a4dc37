"""Settings, from the environment or a `.env` file in the working directory."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from email.headerregistry import Address
from pathlib import Path
from typing import Any, Generic, TypeVar
from urllib.parse import urlsplit

import platformdirs
from dotenv import dotenv_values

from app.core.config import key_file
from app.core.config import setting_values as values
from app.core.config.setting_values import Rate, Server
from app.core.errors import Misconfigured
from app.core.security.signing import Keys

T = TypeVar("T")

# Every setting's name. `load` adds each that it reads.
NAMES = {"POSTWREN_DATA_DIR"}
_ABOUT_THE_DATABASE_URL = (
    "a URL like postgres://user:password@host:5432/name, with signs in the password percent-encoded. "
    "sslrootcert=system needs sslmode=verify-full, and a file of authorities that SSL_CERT_FILE can name"
)


@dataclass(frozen=True)
class ProviderSetting(Generic[T]):
    """A setting that a mail provider declares. `expected` ends the sentence "NAME must be …"."""

    name: str
    parse: Callable[[str], T]
    expected: str
    # The field of an organization's form that this stands for in the installation's account.
    field: str = ""
    # Whether setting it makes the installation send through this provider.
    selects_provider: bool = False

    def get(self, settings: "Settings") -> T | None:
        text = settings.provider_values.get(self)
        return self.parse(text) if text else None


@dataclass(frozen=True)
class Stripe:
    secret_key: str = field(repr=False)
    webhook_secret: str | None = field(repr=False)
    api_base: str


@dataclass(frozen=True)
class OpenId:
    issuer: str
    client_id: str
    client_secret: str | None = field(repr=False)


@dataclass(frozen=True)
class Settings:
    database_url: str | None = field(repr=False)
    redis_url: str | None = field(repr=False)
    keys: Keys
    # Whether they are in the data folder, and not in the environment.
    keeps_keys: bool
    data_dir: Path
    host: str
    port: int
    base_url: str
    # The text of each provider's setting that is set.
    provider_values: Mapping[ProviderSetting[Any], str] = field(repr=False)
    imap: Server | None
    dns_server: tuple[str, int] | None
    spf_include: str | None
    mail_rate: Rate | None
    mail_from: Address
    mail_connections: int
    trusted_proxies: tuple[str, ...]
    api_rate: Rate
    allow_private_destinations: bool
    stripe: Stripe | None
    grace_days: int
    openid: OpenId | None
    open_signup: bool
    metrics_token: str | None = field(repr=False)
    log_level: str | None
    logs_json: bool | None
    is_built_in: bool = False  # Set with `database_url`, once the built-in database runs.

    @property
    def is_https(self) -> bool:
        return self.base_url.startswith("https://")

    @property
    def has_provider(self) -> bool:
        return any(setting.selects_provider for setting in self.provider_values)


def environment() -> dict[str, str]:
    from_file = {name: value for name, value in dotenv_values(".env").items() if value is not None}
    return from_file | dict(os.environ)


def load(env: Mapping[str, str], provider_settings: Iterable[ProviderSetting[Any]]) -> Settings:
    def read(name: str, parse: Callable[[str], T], expected: str) -> T | None:
        NAMES.add(name)
        if not (value := env.get(name, "").strip()):
            return None
        try:
            return parse(value)
        except ValueError:
            # The value is left out because it may hold a password.
            raise Misconfigured(f"{name} must be {expected}.") from None

    port = read("PORT", values.between(1, 65535), "a number from 1 to 65535") or 8000
    base_url = read("POSTWREN_BASE_URL", values.origin, "an address with no path, like https://mail.example.com")
    base_url = base_url or f"http://localhost:{port}"
    database_url = read("DATABASE_URL", values.database_url, _ABOUT_THE_DATABASE_URL)
    secret_key = read("POSTWREN_SECRET_KEY", values.secret, "at least 32 characters long")
    if database_url and not secret_key:
        raise Misconfigured("POSTWREN_SECRET_KEY must be set when DATABASE_URL is: 32 or more random characters.")
    old_keys = read("POSTWREN_OLD_SECRET_KEYS", values.secrets, "keys of at least 32 characters, with commas")
    if old_keys and not secret_key:
        raise Misconfigured("POSTWREN_OLD_SECRET_KEYS needs POSTWREN_SECRET_KEY, the current key.")
    mail_from = read("POSTWREN_MAIL_FROM", values.sender, "an address, like Postwren <news@example.com>")
    stripe_key = read("STRIPE_SECRET_KEY", values.matching(r"[sr]k_[!-~]+"), "a secret key like sk_live_123")
    stripe_secret = read("STRIPE_WEBHOOK_SECRET", values.matching(r"whsec_[!-~]+"), "a secret like whsec_123")
    stripe_base = read("STRIPE_API_BASE", values.origin, "an address with no path") or "https://api.stripe.com"
    issuer = read("POSTWREN_OIDC_ISSUER", values.issuer, "an https:// URL, or an http:// one on this machine")
    client_id, client_secret = (read(f"POSTWREN_OIDC_CLIENT_{part}", str, "text") for part in ("ID", "SECRET"))
    if bool(issuer) != bool(client_id):
        raise Misconfigured("POSTWREN_OIDC_ISSUER and POSTWREN_OIDC_CLIENT_ID must be set together.")
    grace_days = read("POSTWREN_GRACE_DAYS", values.between(0, 90), "a number from 0 to 90")
    return Settings(
        stripe=Stripe(stripe_key, stripe_secret, stripe_base) if stripe_key else None,
        grace_days=7 if grace_days is None else grace_days,
        openid=OpenId(issuer, client_id, client_secret) if issuer and client_id else None,
        open_signup=bool(read("POSTWREN_OPEN_SIGNUP", values.boolean, "true or false")),
        database_url=database_url,
        redis_url=read("REDIS_URL", values.url("redis", "rediss"), "a redis:// URL"),
        data_dir=data_dir(env),
        host=read("POSTWREN_HOST", str, "an address") or "127.0.0.1",
        port=port,
        base_url=base_url,
        provider_values={
            each: env[each.name].strip()
            for each in provider_settings
            if read(each.name, each.parse, each.expected) is not None
        },
        imap=read("POSTWREN_IMAP_URL", values.imap, "a URL like imaps://user:password@host"),
        dns_server=read("POSTWREN_DNS_SERVER", values.dns_server, "an IP address, with a port if it is not 53"),
        spf_include=read("POSTWREN_SPF_INCLUDE", values.matching(r"[\w.-]+"), "a host name, like amazonses.com"),
        mail_rate=read("POSTWREN_MAIL_RATE", Rate.parse, "a rate like 14/s or 500/h"),
        mail_from=mail_from or Address("Postwren", "postwren", urlsplit(base_url).hostname or "localhost"),
        mail_connections=read("POSTWREN_MAIL_CONNECTIONS", values.between(1, 256), "a number from 1 to 256") or 8,
        trusted_proxies=read("POSTWREN_TRUSTED_PROXIES", values.networks, "IP addresses or networks, with commas")
        or (),
        api_rate=read("POSTWREN_API_RATE", Rate.parse, "a rate like 20/s, 1000/m or 5000/h") or Rate(1000, 60),
        allow_private_destinations=bool(read("POSTWREN_ALLOW_PRIVATE_DESTINATIONS", values.boolean, "true or false")),
        metrics_token=read("POSTWREN_METRICS_TOKEN", values.matching(r"[!-~]{16,}"), "16 or more characters"),
        log_level=read("POSTWREN_LOG_LEVEL", values.matching("info|warning|error"), "info, warning or error"),
        logs_json=read("POSTWREN_LOG_FORMAT", lambda value: bool(["text", "json"].index(value)), "text or json"),
        keys=Keys(secret_key, old_keys or ()) if secret_key else key_file.read(data_dir(env)),
        keeps_keys=not secret_key,
    )


def data_dir(env: Mapping[str, str]) -> Path:
    return Path(env.get("POSTWREN_DATA_DIR") or platformdirs.user_data_dir("postwren")).expanduser().resolve()
