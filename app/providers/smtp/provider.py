"""An SMTP server's settings and form."""

from functools import cached_property
from typing import Any, ClassVar

from app.core.config import setting_values as values
from app.core.config.setting_values import Server
from app.core.config.settings import ProviderSetting
from app.core.inputs import line, optional_port
from app.mail.message.mime import Message, OutgoingMail
from app.providers.base import ProbeResult, Provider
from app.providers.fields import Field, find_host_errors, host_rule, password_rule
from app.providers.smtp.connection import ConfirmationTimeout, SmtpConnection

URL = ProviderSetting(
    "POSTWREN_SMTP_URL", values.smtp, "a URL like smtp://user:password@host:587 or smtps://host", selects_provider=True
)
# A mail's token is added after a plus, and the part before the @ may have 64 characters in all.
BOUNCE_ADDRESS = ProviderSetting(
    "POSTWREN_BOUNCE_ADDRESS",
    values.matching(r"[A-Za-z0-9._-]{1,15}@[A-Za-z0-9.-]+"),
    "an address like bounces@example.com, with at most 15 characters before the @",
)
_ABOUT_TLS = "Always so on port 465. Otherwise STARTTLS is used, and a password is never sent without it."


class Smtp(Provider):
    kind, label = "smtp", "SMTP server"
    environment: ClassVar[tuple[ProviderSetting[Any], ...]] = (URL, BOUNCE_ADDRESS)
    form: ClassVar[tuple[list[Field], ...]] = (
        [
            Field("host", "Host", rule=host_rule, if_empty="Fill in this field.", placeholder="smtp.example.com"),
            Field("port", "Port", "number", rule=optional_port, placeholder="587"),
        ],
        [Field("implicit_tls", "TLS from the start", "checkbox", hint=_ABOUT_TLS, is_account=False)],
        [Field("username", "User name", rule=line(255)), Field("password", "Password", "password", rule=password_rule)],
    )
    mail_type, is_relay = Message, True

    @property
    def name(self) -> str:
        return f"{self._server.host}:{self._server.port}"

    @property
    def description(self) -> str:
        return f"Your SMTP server at {self.name}"

    @property
    def account(self) -> str:
        return " at ".join(filter(None, [self.config["username"], self.config["host"]]))

    def clean(self) -> dict[str, str]:
        config = self.config
        config["port"] = config["port"] or (465 if config["implicit_tls"] else 587)
        config["implicit_tls"] = config["implicit_tls"] or config["port"] == 465
        if bool(config["username"]) != bool(config["password"]):
            return {"password": "Enter the password."} if config["username"] else {"username": "Enter the user name."}
        return find_host_errors(self.settings, config["host"])

    def encode(self, outgoing: OutgoingMail) -> Message:
        message = outgoing.as_message()
        if self._bounce_address:
            message.sender = self._bounce_address.replace("@", f"+{outgoing.token}@")
        return message

    def connection(self) -> SmtpConnection:
        return SmtpConnection(self.settings, self._server, self._timeout)

    async def probe(self) -> ProbeResult:
        await self.connection().probe()
        return ProbeResult(f"{self.name} lets Postwren in.")

    @cached_property
    def _server(self) -> Server:
        server = None if self.organization_id else URL.get(self.settings)
        if server:
            return server
        config = self.config
        login = config["username"] or None, config["password"] or None
        return Server(config["host"], config["port"], config["implicit_tls"], *login, is_tenants=True)

    @cached_property
    def _bounce_address(self) -> str | None:
        # An organization's own server may refuse to send for the installation's address.
        return None if self.organization_id else BOUNCE_ADDRESS.get(self.settings)

    @cached_property
    def _timeout(self) -> ConfirmationTimeout:
        return ConfirmationTimeout()
