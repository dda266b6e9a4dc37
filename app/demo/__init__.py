"""A sample organization, made with the same operations that people use. Its mail never leaves the mailbox."""

import random
from dataclasses import replace
from datetime import timedelta

from sqlalchemy import func, select, update

from app.accounts import organizations
from app.audience import consent, listing, merging, notes, tags
from app.audience.selection import Audience
from app.campaigns import drafts, sending, templates
from app.core import clock
from app.core.database import Database
from app.delivery import feedback, finishing
from app.demo import content, integrations, people, readers, slices
from app.models.accounts import Organization
from app.models.audience import Tag
from app.models.handles import Actor, Source, Tenant, across_tenants
from app.models.mail import Campaign, EmailSend, SendStatus
from app.models.readers import ArchiveEntry


async def add_sample_organization(database: Database) -> None:
    """Does nothing if there already is one."""
    async with across_tenants(database, Actor(Source.SYSTEM, "Sample data")) as platform:
        if await platform.db.scalar(select(Organization.id).where(Organization.is_sample)):
            return
        name = organizations.NewOrganization(name=content.ORGANIZATION.name)
        tenant = await platform.tenant(await organizations.create(platform, name, None, is_sample=True))
        await organizations.change(tenant, content.ORGANIZATION)
        by_name = {details.name: await tags.create(tenant, details) for details in content.TAGS}
        await _add_subscribers(tenant, by_name)
        await slices.add_to(tenant, by_name["events"])
        await readers.add_to(tenant, list(by_name.values()))
        for sample in content.CAMPAIGNS:
            await _add_campaign(tenant, sample, by_name)
        await integrations.add_to(tenant, by_name["journal"])


async def _add_subscribers(tenant: Tenant, by_name: dict[str, Tag]) -> None:
    everyone = people.made_up(random.Random(7), 3_400)
    await merging.merge(replace(tenant, actor=replace(tenant.actor, source=Source.IMPORT)), everyone)
    await tenant.sql("""
        UPDATE subscribers SET status_changed_at = created_at + (now() - created_at) * random()
        WHERE organization_id = :org AND status NOT IN ('active', 'pending')
    """)
    newest = (await (await listing.matching(tenant, listing.Filter())).page(tenant, None)).rows
    as_reader = replace(tenant, actor=Actor(Source.PREFERENCE_CENTER, ip_address="192.0.2.17"))
    for subscriber, note in zip(newest, content.NOTES, strict=False):
        await notes.add(tenant, subscriber, note)
        await consent.add_tags(as_reader, subscriber, [by_name["brew-guides"]])
        await consent.remove_tag(as_reader, subscriber, by_name["offers"])


async def _add_campaign(tenant: Tenant, sample: content.SampleCampaign, by_name: dict[str, Tag]) -> None:
    template = await templates.create(tenant, sample.template)
    details = drafts.CampaignDetails(name=sample.template.name, template_id=template.id)
    campaign = await drafts.create(tenant, details, Audience(include=[by_name[sample.tag].id]))
    if sample.days_ago is not None:
        await sending.send(tenant, campaign.id)
    if sample.days_ago:
        await _move_into_the_past(tenant, campaign, timedelta(days=sample.days_ago))


async def _move_into_the_past(tenant: Tenant, campaign: Campaign, ago: timedelta) -> None:
    then = clock.now() - ago
    await tenant.sql(
        """
        DELETE FROM email_sends e USING subscribers s
        WHERE e.organization_id = :org AND campaign_id = :campaign AND s.id = subscriber_id AND s.created_at > :then
        """,
        campaign=campaign.id,
        then=then,
    )
    await tenant.sql(
        """
        UPDATE email_sends e SET attempts = 1, created_at = :then, status = fate.status, reason = fate.reason,
            sent_at = CASE WHEN fate.status = 'sent' THEN CAST(:then AS timestamptz) END
        FROM (VALUES (true, 'failed', '550 5.2.2 Mailbox full'), (false, 'sent', NULL)) AS fate (rare, status, reason)
        WHERE organization_id = :org AND campaign_id = :campaign AND fate.rare = (hashtext(to_address) % 300 = 0)
        """,
        campaign=campaign.id,
        then=then,
    )
    mails = select(EmailSend).filter_by(campaign_id=campaign.id, status=SendStatus.SENT)
    unlucky = await tenant.db.scalars(
        mails.order_by(func.md5(EmailSend.to_address + str(ago))).limit(len(content.REPORTS))
    )
    for send, report in zip(unlucky, content.REPORTS, strict=False):
        await feedback.record(replace(tenant, actor=feedback.ACTOR), send, report, "Sample data", report.summary)
    await finishing.finish(tenant, campaign.id)
    campaign.recipient_count = campaign.settled_count
    await tenant.db.execute(update(ArchiveEntry).filter_by(campaign_id=campaign.id).values(created_at=then))
    campaign.created_at = campaign.started_at = campaign.sent_at = then
