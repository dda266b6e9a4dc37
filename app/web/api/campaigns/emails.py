"""Single mails that a program sends from a template."""

from datetime import datetime
from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import UNSET, UnsetType

from app.accounts.permissions import Scope
from app.campaigns.templates import single_mail
from app.campaigns.templates.single_mail import MailRequest
from app.core.errors import NotFound
from app.delivery.log import log, mail_states
from app.delivery.log.mail_states import MailState
from app.models.outgoing import EmailSend, Origin, SendStatus
from app.web.access import needs
from app.web.api.bodies import CreateBody
from app.web.api.parameters import CurrentWindow, Search
from app.web.api.resources import Expandable, Listing
from app.web.request_context import CurrentTenant


class Email(Expandable):
    id: str
    status: SendStatus
    template: str
    to: str
    queued_at: datetime
    esp_message_id: str | None
    subject: str | UnsetType | None = UNSET
    reason: str | UnsetType | None = UNSET
    attempts: int | UnsetType = UNSET
    sent_at: datetime | UnsetType | None = UNSET
    state: str | UnsetType = UNSET
    state_reason: str | UnsetType | None = UNSET


class NewEmail(CreateBody[MailRequest]):
    pass


class EmailsController(Controller):
    path = "/emails"
    tags = ("Emails",)

    @post("/send", status_code=202, opt=needs(Scope.SEND_EMAILS, unaudited="The mail log has each single mail."))
    async def send(self, tenant: CurrentTenant, data: JSONBody[NewEmail]) -> Email:
        """Send one mail. It goes ahead of campaigns. If consent forbids it, its status is `skipped`."""
        send = await single_mail.send(tenant, data.to_input())
        return _serialize(send, await mail_states.get(tenant, send))

    @get(opt=needs(Scope.SEND_EMAILS))
    async def index(
        self, tenant: CurrentTenant, window: CurrentWindow, status: FromQuery[SendStatus | None] = None, q: Search = ""
    ) -> Listing[Email]:
        """List the mails sent through the API. `q` searches addresses, subjects and template slugs."""
        found = await log.list_slice(tenant, log.Filter(q=q, status=status, origin=Origin.API), window)
        states = await mail_states.get_many(tenant, found.rows)
        return Listing([_serialize(send, states[send.id]) for send in found.rows], found.total, found.cursor)

    @get("/{email_id:uuid}", opt=needs(Scope.SEND_EMAILS))
    async def show(self, tenant: CurrentTenant, email_id: FromPath[UUID]) -> Email:
        """See what became of a mail. `expand=state` also tells of a hold, a bounce or a complaint."""
        send = await tenant.get(EmailSend, email_id)
        if send.origin is not Origin.API:
            raise NotFound
        return _serialize(send, await mail_states.get(tenant, send))


def _serialize(send: EmailSend, state: MailState) -> Email:
    return Email.from_row(
        send,
        template=send.template_slug or "",
        to=send.to_address,
        queued_at=send.created_at,
        esp_message_id=send.provider_message_id,
        state=state.kind,
        state_reason=state.reason,
    )
