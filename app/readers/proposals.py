"""Topics that readers propose. Until the team approves one, it is a tag that no reader sees and no campaign can use."""

from typing import Annotated

from sqlalchemy import select

from app import events
from app.audience.consent import tagging
from app.audience.preferences import appearance
from app.audience.preferences.preferences import Reader
from app.audience.tags import tag_references, tags
from app.core.errors import Conflict
from app.core.inputs import Input
from app.core.text.languages import N_
from app.models.audience import Approval, Subscriber, SubscriberTag, Tag
from app.models.handles import Tenant
from app.readers import rules

_MAX_PER_READER, _MAX_PENDING = 3, 200


class Proposal(Input):
    name: Annotated[str, rules.topic]
    description: Annotated[str, rules.remark] = ""


async def list_pending(tenant: Tenant) -> list[tuple[Tag, Subscriber | None]]:
    """The proposed topics with their proposers, the oldest first."""
    query = select(Tag, Subscriber).outerjoin(Subscriber, Subscriber.id == Tag.created_by_subscriber_id)
    found = await tenant.db.execute(query.where(Tag.approval_status == Approval.PENDING).order_by(Tag.created_at))
    return [(tag, subscriber) for tag, subscriber in found]


async def propose(reader: Reader, proposal: Proposal) -> None:
    """Creates a pending tag. A name that is taken gets the same answer, as it may be a private tag's."""
    tenant, subscriber = reader.tenant, reader.require_subscriber()
    await tags.lock_names(tenant)
    others = await list_pending(tenant)
    is_full = len(others) >= _MAX_PENDING or await tenant.count(Tag) >= tags.MAX_TAGS - _MAX_PENDING
    if is_full or not (await appearance.get_settings(tenant)).takes_proposals:
        raise Conflict(N_("No topics can be proposed at the moment."))
    if sum(proposer is subscriber for _, proposer in others) >= _MAX_PER_READER:
        raise Conflict(N_("Please wait until your earlier proposals have been looked at."))
    if not await tag_references.find_matches(tenant, [proposal.name]):
        pending = {"approval_status": Approval.PENDING, "is_public": False, "is_active": False}
        await tenant.add(Tag(created_by_subscriber_id=subscriber.id, **pending, **vars(proposal)))


async def approve(tenant: Tenant, tag: Tag) -> None:
    """Makes the proposal a topic, with its proposer in it unless they have left one of that name."""
    if (await tenant.get(Tag, tag.id, lock=True)).approval_status is Approval.PENDING:
        tag.approval_status, tag.is_public, tag.is_active = Approval.APPROVED, True, True
        events.audit(tenant, "tag.approved", tag, name=tag.name)
        if proposer := await tenant.find(Subscriber, id=tag.created_by_subscriber_id):
            await tagging.add(tenant, proposer, [tag])


async def decline(tenant: Tenant, tag: Tag) -> None:
    """Deletes the proposal. If an import or a program has since used its name, it stays as a private tag."""
    if (await tenant.get(Tag, tag.id, lock=True)).approval_status is not Approval.PENDING:
        raise Conflict("This topic has been approved. Delete it on its own page.")
    events.audit(tenant, "tag.declined", tag)
    if await tenant.exists(SubscriberTag, tag_id=tag.id):
        tag.approval_status, tag.is_active = Approval.APPROVED, True
        tag.description, tag.created_by_subscriber_id = "", None
    else:
        await tenant.db.delete(tag)
