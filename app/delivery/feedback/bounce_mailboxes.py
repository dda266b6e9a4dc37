"""IMAP inboxes to which mail returns. Reports about our mail are taken out, and all else is left as it is."""

import logging
from datetime import timedelta
from typing import Annotated
from uuid import UUID

from sqlalchemy import select, update
from sqlalchemy.dialects.postgresql import insert

from app import events
from app.core import clock
from app.core.config.setting_values import Server
from app.core.config.settings import Settings
from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.errors import Invalid
from app.core.inputs import Input, line, optional_port
from app.core.security import destinations
from app.delivery.feedback import feedback
from app.mail.bounces import imap, mail_tokens, reports
from app.mail.bounces.imap import ImapError
from app.mail.bounces.reports import ReturnedMail
from app.models.handles import Platform, Tenant, across_tenants
from app.models.sending import BounceMailbox
from app.providers.fields import find_host_errors, host_rule, password_rule

logger = logging.getLogger(__name__)

_INTERVAL, _LEASE = timedelta(seconds=30), timedelta(seconds=120)
_MAILS_PER_READ = 50


class MailboxDetails(Input):
    """An empty password keeps the stored one."""

    host: Annotated[str, lambda host: host_rule(line(253, required=True)(host))]
    port: Annotated[int, optional_port] = 0
    username: Annotated[str, line(255, required=True)]
    password: Annotated[str, password_rule] = ""


async def find(tenant: Tenant) -> BounceMailbox | None:
    return await tenant.db.scalar(select(BounceMailbox).filter_by(organization_id=tenant.organization.id))


async def save(tenant: Tenant, details: MailboxDetails) -> None:
    if errors := find_host_errors(tenant.settings, details.host):
        raise Invalid(**errors)
    box = await find(tenant) or BounceMailbox(organization_id=tenant.organization.id)
    if details.password:
        box.password = tenant.settings.keys.encrypt(details.password.encode())
    elif (box.host, box.username) != (details.host, details.username):
        raise Invalid(password="Enter the password.")
    box.host, box.port, box.username = details.host, details.port or 993, details.username
    box.trouble, box.read_at, box.due_at = None, None, clock.now()
    tenant.db.add(box)
    events.audit(tenant, "organization.bounce_mailbox_saved", tenant.organization, host=box.host, username=box.username)


async def delete(tenant: Tenant) -> None:
    if box := await find(tenant):
        await tenant.db.delete(box)
        events.audit(tenant, "organization.bounce_mailbox_removed", tenant.organization)


async def enqueue_due(platform: Platform) -> None:
    due = update(BounceMailbox).where(BounceMailbox.due_at <= clock.now())
    if platform.settings.imap:
        await platform.db.execute(insert(BounceMailbox).values(due_at=clock.now() - _INTERVAL).on_conflict_do_nothing())
    else:
        due = due.where(BounceMailbox.organization_id.is_not(None))
    for box_id in await platform.db.scalars(due.values(due_at=clock.now() + _LEASE).returning(BounceMailbox.id)):
        platform.transaction.enqueue(Job.READ_BOUNCES, mailbox_id=box_id)


async def read(database: Database, mailbox_id: UUID) -> None:
    """Reads the inbox's new mail. Safe to repeat, as a report is deleted only after it is stored."""
    settings = database.settings
    async with across_tenants(database) as platform:
        box = await platform.db.get(BounceMailbox, mailbox_id)
    server = box and _find_server(settings, box)
    if not box or not server:
        return
    state: dict[str, object] = {"trouble": None, "read_at": clock.now(), "due_at": clock.now() + _INTERVAL}
    try:
        inbox_id, fetched = await destinations.in_thread(lambda: _fetch(settings, server, box))
        ours = [
            uid
            for uid, returned in fetched.items()
            if returned and await feedback.process_returned(database, returned, box.organization_id)
        ]
        state |= {"read_in": inbox_id, "last_uid": max(fetched, default=box.last_uid if inbox_id == box.read_in else 0)}
        if len(fetched) == _MAILS_PER_READ:
            state["due_at"] = clock.now()
        if ours:
            await destinations.in_thread(lambda: _delete(settings, server, inbox_id, ours))
    except ImapError as error:
        state |= {"trouble": str(error), "due_at": clock.now() + _LEASE}
        if not box.organization_id:
            logger.warning("The bounce mailbox could not be read. %s", error)
    async with across_tenants(database) as platform:
        await platform.db.execute(update(BounceMailbox).filter_by(id=box.id).values(state))


def _find_server(settings: Settings, box: BounceMailbox) -> Server | None:
    if not box.organization_id:
        return settings.imap
    password = settings.keys.decrypt(box.password or b"").decode()
    return Server(box.host, box.port, box.port != 143, box.username, password, is_tenants=True)


def _fetch(settings: Settings, server: Server, box: BounceMailbox) -> tuple[str, dict[int, ReturnedMail | None]]:
    with imap.open_inbox(settings, server) as inbox:
        inbox_id, fetched = _identify(server, inbox), {}
        for uid in inbox.list_uids_after(box.last_uid if inbox_id == box.read_in else 0)[:_MAILS_PER_READ]:
            returned = reports.parse(inbox.peek(uid))
            fetched[uid] = returned if returned.report and mail_tokens.find_mail_id(settings, returned.text) else None
        return inbox_id, fetched


def _delete(settings: Settings, server: Server, inbox_id: str, uids: list[int]) -> None:
    with imap.open_inbox(settings, server) as inbox:
        if _identify(server, inbox) == inbox_id:
            inbox.delete(uids)


def _identify(server: Server, inbox: imap.Inbox) -> str:
    """UIDs hold only within one account and one UIDVALIDITY."""
    return f"{server.username} {server.host} {inbox.uid_validity}"
