"""Resend's settings and form."""

from collections.abc import Mapping
from email.utils import quote

from app.core.config import setting_values as values
from app.core.config.settings import ProviderSetting
from app.mail.message.mime import OutgoingMail
from app.providers.base import Mail, ProbeResult, Provider
from app.providers.callbacks import FeedbackEvent
from app.providers.fields import Field, matching
from app.providers.resend import callbacks
from app.providers.resend.api import ResendApi
from app.providers.resend.connection import ResendConnection, ResendMail
from app.providers.resend.contacts import ResendContacts
from app.providers.resend.domains import ResendDomains
from app.providers.results import ProviderError

_SECRET = r"whsec_[A-Za-z0-9+/]{16,200}={0,2}"

API_BASE = ProviderSetting("RESEND_API_BASE", values.url("http", "https"), "a URL")
_KEY_FIELD = Field(
    "api_key",
    "API key",
    "password",
    rule=matching(r"[!-~]{1,200}", "Enter the key as Resend shows it."),
    if_empty="Enter your API key.",
    hint="Domains and contacts need a key with full access.",
)
_SECRET_FIELD = Field(
    "webhook_secret",
    "Webhook signing secret (optional)",
    "password",
    rule=matching(_SECRET, "The signing secret starts with whsec_."),
    hint="To hear of bounces and complaints, add a webhook at Resend with the address below.",
    is_account=False,
    callback_label="Address for Resend’s webhook",
)
_CONTACTS_FIELD = Field(
    "mirrors_contacts",
    "Copy subscribers to Resend’s contacts",
    "checkbox",
    hint="Addresses, names and opt-outs, one way.",
    is_account=False,
)


class Resend(Provider):
    kind, label = "resend", "Resend"
    environment = (
        ProviderSetting(
            "RESEND_API_KEY", values.matching(r"[!-~]+"), "a key like re_123", "api_key", selects_provider=True
        ),
        ProviderSetting("RESEND_WEBHOOK_SECRET", values.matching(_SECRET), "a secret like whsec_123", "webhook_secret"),
        API_BASE,
    )
    form = ([_KEY_FIELD], [_SECRET_FIELD], [_CONTACTS_FIELD])
    batch_size, mail_type = 100, ResendMail
    max_connections = 2  # Resend allows a team a few requests a second.

    def encode(self, outgoing: OutgoingMail) -> ResendMail:
        mail: Mail = super().encode(outgoing)
        sender = f'"{quote(mail.sender_name)}" <{mail.sender_address}>'
        tags = [{"name": callbacks.TOKEN_TAG, "value": mail.token}]
        return ResendMail(sender, [mail.to], mail.subject, mail.html, mail.text, mail.headers, tags, mail.reply_to)

    def connection(self) -> ResendConnection:
        return ResendConnection(*self._login)

    async def probe(self) -> ProbeResult:
        api = ResendApi(*self._login)
        try:
            await api.call("GET", "/domains")
        except ProviderError as error:
            if "restricted" not in str(error):
                raise
            return ProbeResult("Resend's key may only send. Sending domains need full access.", is_warning=True)
        finally:
            await api.close()
        return ProbeResult("Resend takes the key.")

    async def parse_callback(self, headers: Mapping[str, str], body: bytes) -> list[FeedbackEvent]:
        return callbacks.parse(self.config["webhook_secret"], headers, body)

    def domains(self) -> ResendDomains:
        return ResendDomains(*self._login, is_own_account=self.organization_id is not None)

    def contacts(self) -> ResendContacts:
        return ResendContacts(*self._login)

    @property
    def _login(self) -> tuple[str, str]:
        return API_BASE.get(self.settings) or "https://api.resend.com", self.config["api_key"]
