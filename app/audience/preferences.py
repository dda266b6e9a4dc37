"""What a reader can see and do from the link in a mail."""

from dataclasses import dataclass
from uuid import UUID

from app.audience import consent, subscribers, suppressions, tags
from app.audience.reader_tokens import ReaderToken
from app.core.errors import Conflict, DeadLink
from app.mail.links import ReaderLink
from app.models.accounts import Organization
from app.models.audience import Status, Subscriber, Tag
from app.models.handles import Platform, Tenant
from app.models.mail import EmailSend


@dataclass
class Reader:
    """There is no subscriber behind a test mail or after a deletion. The address can still opt out."""

    tenant: Tenant
    email: str
    subscriber: Subscriber | None

    async def status(self) -> Status:
        if self.subscriber:
            return self.subscriber.status
        return await suppressions.reason_for(self.tenant, self.email) or Status.ACTIVE

    async def topics(self) -> dict[str, list[tuple[Tag, bool]]]:
        """Each public topic and whether it is chosen, by category."""
        if not self.subscriber:
            return {}
        chosen = (await subscribers.tags_of(self.tenant, [self.subscriber]))[self.subscriber.id]
        grouped: dict[str, list[tuple[Tag, bool]]] = {"": []}
        for tag in await tags.topics(self.tenant):
            grouped.setdefault(tag.category, []).append((tag, tag in chosen))
        return {category: topics for category, topics in grouped.items() if topics}

    async def choose(self, wanted: dict[UUID, bool]) -> None:
        topics = {tag.id: tag for tag in await tags.topics(self.tenant)}
        if not self.subscriber or not wanted.keys() <= topics.keys():
            raise Conflict("The topics have changed since this page was opened. Please reload it.")
        for tag_id, is_wanted in wanted.items():
            if is_wanted:
                await consent.add_tags(self.tenant, self.subscriber, [topics[tag_id]])
            else:
                await consent.remove_tag(self.tenant, self.subscriber, topics[tag_id])

    async def unsubscribe(self) -> None:
        if self.subscriber:
            await consent.stop(self.tenant, self.subscriber)
        else:
            await suppressions.add(self.tenant, self.email, Status.UNSUBSCRIBED, "Unsubscribed by a link in a mail.")

    async def undo_unsubscribe(self) -> None:
        if self.subscriber:
            await consent.undo_unsubscribe(self.tenant, self.subscriber)
        elif await self.status() is Status.UNSUBSCRIBED:
            await suppressions.lift(self.tenant, self.email)


async def reader_of(platform: Platform, token: str) -> Reader:
    """The token is that of a link in a mail, or a `ReaderToken`."""
    row: Subscriber | EmailSend | None
    if token.count(".") == 2:
        row = await platform.db.get(Subscriber, ReaderToken.read(platform.settings, token).subscriber_id)
    else:
        link = ReaderLink.read(platform.settings, token)
        row = await platform.db.get(Subscriber, link.subscriber_id) if link.subscriber_id else None
        row = row or await platform.db.get(EmailSend, link.send_id)
    if not row or not (email := row.email if isinstance(row, Subscriber) else row.to_address):
        raise DeadLink("The sender no longer holds this address, so there is nothing to change.")
    tenant = await platform.tenant(await platform.db.get_one(Organization, row.organization_id))
    return Reader(tenant, email, await subscribers.by_email(tenant, email))
