"""Every kind of provider. Nothing outside this package imports one, or knows its name."""

from typing import Any

from app.core.config.settings import ProviderSetting, Settings
from app.providers.base import Provider
from app.providers.fields import Field
from app.providers.mailbox import Mailbox
from app.providers.resend.provider import Resend
from app.providers.ses.provider import Ses
from app.providers.smtp.provider import Smtp

# In the order of the form. If the settings select several, the installation sends through the first.
PROVIDERS: list[type[Provider]] = [
    Mailbox,
    Smtp,
    Ses,
    Resend,
]


def list_settings() -> list[ProviderSetting[Any]]:
    return [setting for provider in PROVIDERS for setting in provider.environment]


def list_for_installation(settings: Settings) -> list[Provider]:
    """The accounts that the settings select."""
    return [
        configure(provider, settings)
        for provider in PROVIDERS
        if any(setting.selects_provider and setting.get(settings) for setting in provider.environment)
    ]


def get_for_installation(settings: Settings) -> Provider:
    return next(iter(list_for_installation(settings)), None) or get_mailbox(settings)


def get_mailbox(settings: Settings) -> Provider:
    return Mailbox(settings, {})


def configure(provider: type[Provider], settings: Settings) -> Provider:
    """The installation's account with this provider, as far as the settings describe one."""
    config = {setting.field: setting.get(settings) or "" for setting in provider.environment if setting.field}
    return provider(settings, config, rate=settings.mail_rate)


def get_choices() -> dict[str, type[Provider]]:
    """The providers that an organization can choose, by kind."""
    return {provider.kind: provider for provider in PROVIDERS if provider.form and not provider.extends}


def list_extensions(kind: str) -> list[type[Provider]]:
    return [provider for provider in PROVIDERS if provider.extends == kind]


def get_form_prefix(kind: str) -> str:
    """The prefix of a kind's fields in the shared HTML form. SMTP and Resend have none, as their names are public."""
    return "" if kind in (Smtp.kind, Resend.kind) else f"{kind}_"


def get_form_fields(kind: str) -> dict[str, Field]:
    """The fields of a kind and of its extensions, by their names in the form."""
    providers = [provider for provider in PROVIDERS if kind == (provider.extends or provider.kind)]
    return {get_form_prefix(kind) + field.name: field for provider in providers for field in provider.list_fields()}
