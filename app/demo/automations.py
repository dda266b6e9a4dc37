"""The sample organization's sequence, with a few people in it."""

from sqlalchemy import select

from app.audience.consent import tagging
from app.automations import sequences
from app.automations.sequences import SequenceDetails, StepDetails
from app.campaigns.templates import templates
from app.demo import content
from app.models.audience import Status, Subscriber, Tag
from app.models.automations import Start, StepKind
from app.models.handles import Tenant

_LESSONS = (
    ("Brewing course 1", "Start with the water", "Coffee is mostly water. Filter yours, and let it cool for a minute."),
    ("Brewing course 2", "Now for the grind", "If it tastes sour, grind finer. If it tastes bitter, grind coarser."),
)


async def add_to(tenant: Tenant, tags: dict[str, Tag]) -> None:
    first, second = [await templates.create(tenant, content.letter(*lesson)) for lesson in _LESSONS]
    steps = [
        StepDetails(kind=StepKind.SEND, template_id=first.id),
        StepDetails(kind=StepKind.WAIT, minutes=3 * 24 * 60),
        StepDetails(kind=StepKind.STOP_IF_TAGGED, tag_id=tags["cafes"].id),
        StepDetails(kind=StepKind.SEND, template_id=second.id),
    ]
    details = SequenceDetails(name="Brewing course", start=Start.TAG_ADDED, tag_id=tags["brew-guides"].id)
    await sequences.set_active(tenant, (await sequences.create(tenant, details, steps)).id, is_active=True)
    for subscriber in await tenant.db.scalars(select(Subscriber).filter_by(status=Status.ACTIVE).limit(12)):
        await tagging.add(tenant, subscriber, [tags["brew-guides"]])
