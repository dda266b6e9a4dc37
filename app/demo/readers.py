"""The sample organization's signup form, archive, and what its readers have told it."""

from dataclasses import replace
from random import Random

from sqlalchemy import select

from app.audience.preferences import appearance
from app.audience.preferences.preferences import Reader
from app.models.audience import Status, Subscriber, Tag
from app.models.handles import Actor, Source, Tenant
from app.models.readers import ArchiveMode, LeavingReason, Signup, SignupForm
from app.readers import forms, proposals, signups, unsubscribe_reasons

_LOOK = appearance.Appearance(
    colour="#9a4a1c",
    introduction="Pick what you would like to hear about. You can change your mind at any time.",
    farewell="Thank you for reading. The kettle stays on.",
    takes_proposals=True,
    archive=ArchiveMode.PICKED,
)


async def add_to(tenant: Tenant, tags: list[Tag]) -> None:
    await appearance.update(tenant, _LOOK)
    details = forms.FormDetails(
        name="Website",
        title="Letters from the roastery",
        introduction="Stories, brew guides and new coffees, a few times a month.",
        asks=["first_name", "metadata.brews"],
        offered=[tag.id for tag in tags if tag.is_public][:3],
    )
    await _sign_up(tenant, await forms.save(tenant, None, details))
    as_reader, random = replace(tenant, actor=Actor(Source.PREFERENCE_CENTER)), Random(7)
    for subscriber in await tenant.db.scalars(select(Subscriber).filter_by(status=Status.UNSUBSCRIBED).limit(40)):
        [reason] = random.choices(list(LeavingReason), (9, 6, 1, 3))
        leaver = Reader(as_reader, subscriber.email, subscriber)
        await unsubscribe_reasons.record(leaver, unsubscribe_reasons.ReasonDetails(reason=reason), "en")
    keen = (await tenant.db.scalars(select(Subscriber).filter_by(status=Status.ACTIVE).limit(1))).one()
    proposal = proposals.Proposal(name="Decaf", description="Which ones are worth drinking?")
    await proposals.propose(Reader(as_reader, keen.email, keen), proposal)


async def _sign_up(tenant: Tenant, form: SignupForm) -> None:
    """Signs up five subscribers, who confirm, and two newcomers, whose links wait in the mailbox."""
    visitor = replace(tenant, actor=Actor(Source.FORM, ip_address="192.0.2.44"))
    asked, shown = await forms.get_questions(visitor, form), signups.FormContext("en", "en", "")
    newest = select(Subscriber.email).filter_by(status=Status.ACTIVE).order_by(Subscriber.created_at.desc())
    known = list(await tenant.db.scalars(newest.limit(5)))
    for email in (*known, "ines.duarte.new@example.org", "karl.berg.new@example.net"):
        await signups.submit(visitor, asked, signups.Submission(email=email, topic=[asked.offered[0].id]), {}, shown)
    for signup_id in await tenant.db.scalars(select(Signup.id).where(Signup.email.in_(known))):
        await signups.confirm(visitor, signup_id)
