"""Mail that is requested on a reader's page, and its rate limits. Anyone can ask, so it holds no typed text."""

import math
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any
from uuid import UUID

from babel.dates import format_timedelta
from sqlalchemy import Select, select

from app.accounts import rate_limits
from app.accounts.rate_limits import Limit
from app.audience.preferences import appearance
from app.core.errors import RateLimited
from app.core.text.languages import N_, translate
from app.delivery import sends
from app.mail.rendering.content import Content
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.mail import Format
from app.models.outgoing import EmailSend, Origin, SendStatus

PER_NETWORK = Limit("requests from a network", 30, timedelta(hours=1))
PER_ADDRESS = Limit("mails to an address from one organization", 3, timedelta(hours=24))
PER_ADDRESS_IN_ALL = Limit("mails to an address", 12, timedelta(hours=24))
_TOO_MANY = N_("There were too many requests. Please try again %(when)s.")
_NO_MORE = N_(
    "No mail was sent, as too many were asked for this address within a day. "
    "An earlier one may be in your spam folder, or come late. You can ask again %(when)s."
)
_STILL_WAITING = N_(
    "No mail was sent, as too many were asked for this address within a day. "
    "An earlier one is still waiting to be sent. If its link has expired when it comes, ask again %(when)s."
)


@dataclass(frozen=True)
class ReaderMail:
    """One kind of such mail. `name` is its slug in the mail log, and its link is the variable `NAME_url`."""

    name: str
    subject: str
    text: str
    button: str
    ending: str

    def content(self, language: str) -> Content:
        def localize(text: str) -> str:
            return translate(language, text, organization="{{ organization.name }}")

        button = f'<a class="button" href="{{{{ {self.name}_url }}}}">{localize(self.button)}</a>'
        body = "\n\n".join([f"# {localize(self.subject)}", localize(self.text), button, localize(self.ending)])
        return Content(localize(self.subject), body, Format.MARKDOWN)


_ONE_HOUR = N_("The link works for one hour. If you did not ask for it, you can ignore this mail.")
CONFIRMATION = ReaderMail(
    "confirmation",
    N_("Confirm your subscription to %(organization)s"),
    N_("This address was entered in a signup form of %(organization)s. Please confirm that it was you."),
    N_("Confirm my subscription"),
    N_("If it was not you, ignore this mail, and nothing will change."),
)
ACCESS = ReaderMail(
    "access",
    N_("Your link to %(organization)s"),
    N_("With this link you can choose your topics, and see, change, download or erase your data. Do not forward it."),
    N_("Open my preferences"),
    _ONE_HOUR,
)
NEW_ADDRESS = ReaderMail(
    "new_address",
    N_("Confirm your new address for %(organization)s"),
    N_("Please confirm that mail from %(organization)s should go to this address from now on."),
    N_("Use this address"),
    _ONE_HOUR,
)


async def enforce_limit(tenant: Tenant, limit: Limit, key: object, language: str, refusal: str = _TOO_MANY) -> None:
    """Counts a request, or refuses it in the reader's language."""
    try:
        await limit.count(tenant, key)
    except RateLimited as error:
        raise _rate_limited(refusal, error.retry_after, language) from None


async def enforce_network_limit(tenant: Tenant, language: str) -> None:
    await enforce_limit(tenant, PER_NETWORK, rate_limits.network_of(tenant.actor.ip_address), language)


async def reserve(tenant: Tenant, address: str, mail: ReaderMail, language: str) -> None:
    """Counts a mail to the address, or refuses it and says when to ask again. Only for a reader who holds a link."""
    inbox = f"{mail.name} {_inbox_key(address)}"
    try:
        await PER_ADDRESS.count(tenant, f"{tenant.organization.id} {inbox}")
        await PER_ADDRESS_IN_ALL.count(tenant, inbox)
    except RateLimited as error:
        is_waiting = await tenant.db.scalar(_select_queued(mail).filter_by(campaign_id=None, to_address=address))
        raise _rate_limited(_STILL_WAITING if is_waiting else _NO_MORE, error.retry_after, language) from None


async def try_reserve(tenant: Tenant, address: str, mail: ReaderMail, language: str) -> bool:
    """Like `reserve`, for a page that anyone can use. It raises only if the visitor's own requests fill the limit.

    False means that others have filled it. That must not be shown, as it hints that the address is on a list.
    """
    network = rate_limits.network_of(tenant.actor.ip_address)
    own = f"{network} {tenant.organization.id} {mail.name} {_inbox_key(address)}"
    await enforce_limit(tenant, PER_ADDRESS, own, language, _NO_MORE)
    try:
        await reserve(tenant, address, mail, language)
    except RateLimited:
        return False
    return True


async def queue(tenant: Tenant, to: str, mail: ReaderMail, content: Content, path: str, language: str) -> EmailSend:
    variables: dict[str, Any] = {f"{mail.name}_url": tenant.settings.base_url + path, "language": language}
    more: dict[str, Any] = {"is_transactional": True, "variables": variables, "template_slug": mail.name}
    content = replace(content, brand=await appearance.get_brand(tenant), time_zone=tenant.organization.time_zone)
    return await sends.queue_one(tenant, to, content, Origin.READER, **more)


async def is_deferred(tenant: Tenant, subscriber: Subscriber, mail: ReaderMail) -> bool:
    """Whether a mail of this kind to the subscriber was tried, and waits for another try."""
    theirs = _select_queued(mail).filter_by(subscriber_id=subscriber.id)
    return bool(await tenant.db.scalar(theirs.where(EmailSend.attempts > 0)))


def _select_queued(mail: ReaderMail) -> Select[UUID]:
    queued = select(EmailSend.id).filter_by(origin=Origin.READER, status=SendStatus.QUEUED)
    return queued.filter_by(template_slug=mail.name).limit(1)


def _inbox_key(address: str) -> str:
    """The address without dots or a plus part, so that variants that reach one inbox count together."""
    local, _, domain = address.rpartition("@")
    return f"{local.partition('+')[0].replace('.', '')}@{domain}"


def _rate_limited(message: str, seconds: int, language: str) -> RateLimited:
    unit = 60 if seconds <= 3_600 else 3_600
    wait = timedelta(seconds=math.ceil(seconds / unit) * unit)
    when = format_timedelta(wait, threshold=1.1, add_direction=True, locale=language)
    return RateLimited(translate(language, message, when=when), seconds)
