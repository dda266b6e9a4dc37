"""What a reader can see and do from the link in a mail. Mail gets forwarded, so that link shows no stored data."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from uuid import UUID

from dateutil.relativedelta import relativedelta
from sqlalchemy import func, select

from app.audience.consent import (
    carry_over,
    choices,
    history,
    left_topics,
    reactivation,
    statuses,
    suppressions,
    tagging,
    undoing,
)
from app.audience.preferences import reader_tokens
from app.audience.preferences.reader_tokens import ReaderToken
from app.audience.subscribers import subscribers
from app.audience.tags import tags
from app.core import clock
from app.core.errors import Conflict, DeadLink, Forbidden
from app.core.text.languages import N_
from app.mail.links.links import ReaderLink
from app.models.activity import EngagementType, Hit
from app.models.audience import Status, Subscriber, Tag
from app.models.consent import Action, HistoryEntry
from app.models.handles import Platform, Tenant
from app.models.outgoing import EmailSend

GONE = N_("The sender no longer holds this address, so there is nothing to change.")
NOT_LISTED = N_("This address is not on the list, so it has no topics to choose.")
_UNDO_WITHIN = timedelta(hours=1)
_BY_A_LINK = "Unsubscribed by a link in a mail."


@dataclass
class Reader:
    """Whoever holds a link. After a test mail or a deletion there is no subscriber, but the address can opt out."""

    tenant: Tenant
    email: str
    subscriber: Subscriber | None
    fresh: ReaderToken | None = None  # Set if they hold a short-lived token, and not a mail's link.
    send_id: UUID | None = None  # The mail whose link they hold.

    def require_subscriber(self) -> Subscriber:
        if not self.subscriber:
            raise Conflict(NOT_LISTED)
        return self.subscriber

    def require_verified(self) -> Subscriber:
        if not self.fresh:
            raise Forbidden(undoing.NEEDS_OWN_LINK)
        return self.require_subscriber()

    async def reasons(self) -> list[Status]:
        """Why they get no marketing mail, the strictest first."""
        own = self.subscriber.reasons if self.subscriber else []
        standing = {*own, *await suppressions.list_reasons(self.tenant, self.email)}
        return sorted(standing, key=lambda reason: reason.strictness, reverse=True)

    async def status(self) -> Status:
        return Status.stack(await self.reasons())[0]

    async def topics(self) -> dict[str, list[tuple[Tag, bool]]]:
        """Each public topic and whether it is chosen, by category."""
        if not self.subscriber:
            return {}
        chosen = (await subscribers.list_tags(self.tenant, [self.subscriber]))[self.subscriber.id]
        return group_by_category(await tags.list_topics(self.tenant), chosen)

    async def choose(self, wanted: dict[UUID, bool]) -> None:
        topics = {tag.id: tag for tag in await tags.list_topics(self.tenant)}
        if not self.subscriber or not wanted.keys() <= topics.keys():
            raise Conflict(N_("The topics have changed since this page was opened. Please reload it."))
        left = [topics[each] for each in wanted if not wanted[each]]
        await tagging.leave_topics(self.tenant, self.subscriber, left)
        earlier = await self._find_earlier_address() if left else None
        if earlier:
            await left_topics.record(self.tenant, earlier, None, left)
        await tagging.join(self.tenant, self.subscriber, [topics[each] for each in wanted if wanted[each]])

    async def unsubscribe(self) -> None:
        if self.subscriber:
            if self.send_id and not self.subscriber.status.is_stopped:
                self.tenant.db.add(Hit(email_send_id=self.send_id, deed=EngagementType.UNSUBSCRIBED))
            await statuses.stop(self.tenant, self.subscriber)
            if earlier := await self._find_earlier_address():
                await statuses.suppress(self.tenant, earlier, Status.UNSUBSCRIBED, _BY_A_LINK)
        else:
            await statuses.suppress(self.tenant, self.email, Status.UNSUBSCRIBED, _BY_A_LINK)

    async def pause(self, months: int) -> None:
        """Pauses their mail for so many months. Zero ends the pause."""
        until = clock.now() + relativedelta(months=months) if months else None
        await choices.pause(self.tenant, self.require_subscriber(), until)
        earlier = await self._find_earlier_address() if until else None
        if earlier:
            await carry_over.keep_for(self.tenant, earlier, paused_until=until)

    async def set_language(self, language: str) -> None:
        """Stores it as their locale, unless that is already one of the language, such as `de-CH`."""
        if (self.require_subscriber().locale or "").partition("-")[0] != language:
            await subscribers.patch(self.tenant, self.require_subscriber(), locale=language)

    async def allow_tracking(self, is_allowed: bool) -> None:
        """Turning tracking on takes a short-lived token, as a mail's link may have been forwarded."""
        subscriber = self.require_verified() if is_allowed else self.require_subscriber()
        await choices.set_tracking(self.tenant, subscriber, is_allowed)
        earlier = None if is_allowed else await self._find_earlier_address()
        if earlier:
            await carry_over.keep_for(self.tenant, earlier, is_untracked=True)

    async def may_undo(self) -> bool:
        """Whether they can undo their unsubscribe. A mail's link can for an hour only, as it may be forwarded later."""
        if await self.status() is not Status.UNSUBSCRIBED or not undoing.is_allowed(self.tenant):
            return False
        since = await self._unsubscribed_at()
        return bool(self.fresh or (since and since > clock.now() - _UNDO_WITHIN))

    async def undo_unsubscribe(self) -> None:
        if await self.status() is Status.UNSUBSCRIBED and not await self.may_undo():
            self.require_verified()
        if self.subscriber:
            await reactivation.undo_unsubscribe(self.tenant, self.subscriber)
        elif await self.status() is Status.UNSUBSCRIBED:
            await suppressions.lift(self.tenant, self.email, [Status.UNSUBSCRIBED])

    async def _find_earlier_address(self) -> str | None:
        """The address that their link was mailed to, if no subscriber has it now. An opt-out covers it too."""
        finding = select(EmailSend.to_address).filter_by(id=self.send_id)
        mailed_to = await self.tenant.db.scalar(finding) if self.send_id else None
        if not mailed_to or mailed_to == self.email or await subscribers.find_by_email(self.tenant, mailed_to):
            return None
        return mailed_to

    async def _unsubscribed_at(self) -> datetime | None:
        """When they unsubscribed. Carrying that over or uncovering it does not count, or the hour would start again."""
        if not self.subscriber:
            entries = await suppressions.list_entries(self.tenant, self.email)
            is_by_links = entries and all(entry.evidence == _BY_A_LINK for entry in entries)
            return min(entry.created_at for entry in entries) if is_by_links else None
        latest = select(func.max(HistoryEntry.changed_at)).filter_by(
            subscriber_id=self.subscriber.id, action=Action.UNSUBSCRIBE, status=Status.UNSUBSCRIBED
        )
        at = await self.tenant.db.scalar(latest.where(HistoryEntry.actor.is_distinct_from(history.CARRIED_OVER)))
        return at and min(at, self.subscriber.status_changed_at)


async def get_reader(platform: Platform, token: str) -> Reader:
    """The reader behind a mail's link or a `ReaderToken`. Raises `DeadLink` if there is none."""
    if token.count(".") == 2:
        return await _get_reader_by_token(platform, token)
    link = ReaderLink.read(platform.settings, token)
    row: Subscriber | EmailSend | None
    row = await platform.db.get(Subscriber, link.subscriber_id) if link.subscriber_id else None
    row = row or await platform.db.get(EmailSend, link.send_id)
    email = row and (row.email if isinstance(row, Subscriber) else row.to_address)
    if not row or not email:
        raise DeadLink(GONE)
    tenant = await platform.get_tenant(row.organization_id)
    return Reader(tenant, email, await subscribers.find_by_email(tenant, email), send_id=link.send_id)


def expired_link_error(tenant: Tenant, message: str) -> DeadLink:
    """An error that leads to the page which asks for an address. An old link's holder may be a later owner of it."""
    return DeadLink(message, new_link_at=f"/r/{tenant.organization.slug}")


def group_by_category(topics: list[Tag], chosen: list[Tag]) -> dict[str, list[tuple[Tag, bool]]]:
    grouped: dict[str, list[tuple[Tag, bool]]] = {"": []}
    for tag in topics:
        grouped.setdefault(tag.category, []).append((tag, tag in chosen))
    return {category: members for category, members in grouped.items() if members}


async def _get_reader_by_token(platform: Platform, token: str) -> Reader:
    fresh, has_expired = ReaderToken.read_even_if_expired(platform.settings, token)
    if not (subscriber := await platform.db.get(Subscriber, fresh.subscriber_id)):
        raise DeadLink(GONE)
    tenant = await platform.get_tenant(subscriber.organization_id)
    if has_expired:
        raise expired_link_error(tenant, reader_tokens.EXPIRED)
    if fresh.mailed_to not in ("", reader_tokens.hash_address(platform.settings, subscriber.email)):
        raise expired_link_error(tenant, reader_tokens.MOVED)
    if not fresh.mailed_to:  # A program made it, and could use it in the reader's place.
        may_undo = fresh.may_undo_opt_outs and not tenant.organization.only_readers_undo_opt_outs
        tenant.actor = replace(tenant.actor, may_undo_opt_outs=may_undo)
    return Reader(tenant, subscriber.email, await subscribers.find_by_email(tenant, subscriber.email), fresh)
