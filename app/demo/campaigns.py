"""The sample organization's campaigns, and what its readers did with them."""

from dataclasses import replace
from datetime import timedelta

from sqlalchemy import func, select

from app.audience.segments.selection import Audience
from app.campaigns import archive
from app.campaigns.drafts import draft_content, drafts
from app.campaigns.drafts.draft_content import DraftContent, VariedPart
from app.campaigns.sending import ab_tests, sending
from app.campaigns.templates import templates
from app.core import clock
from app.delivery.engine import finishing
from app.delivery.feedback import feedback
from app.demo import content
from app.mail.links import anchors
from app.mail.rendering import rendering
from app.mail.rendering.sandbox import Static
from app.models.audience import Tag
from app.models.handles import Tenant
from app.models.mail import Campaign
from app.models.outgoing import EmailSend, SendStatus

# Made-up opens and clicks, which a worker counts as it would real ones. Version B is opened more often.
_HITS = """
    INSERT INTO tracking_hits (email_send_id, deed, url, label, created_at)
    SELECT id, deed, link, link, sent_at + interval '1 minute' - ln(1 - random()) * interval '9 hours'
    FROM (
        SELECT *, random() / CASE WHEN test_group = 0 THEN 0.6 ELSE 1 END AS luck FROM email_sends
        WHERE organization_id = :org AND campaign_id = :campaign AND status = 'sent'
    ) e,
    LATERAL (
        SELECT 'opened', '' WHERE luck < 0.42
        UNION ALL SELECT 'machine_opened', '' WHERE luck > 0.8
        UNION ALL SELECT 'clicked', link FROM unnest(CAST(:links AS text[])) WITH ORDINALITY AS each (link, place)
        WHERE luck < 0.11 / place
    ) did (deed, link)
"""


async def add_to(tenant: Tenant, sample: content.SampleCampaign, tag: Tag) -> None:
    text = DraftContent.from_template(await templates.create(tenant, sample.template))
    if sample.other_subject:
        text = replace(text, tested=VariedPart.SUBJECT, subject_b=sample.other_subject, test_share=40)
    campaign = await drafts.create(
        tenant, drafts.CampaignDetails(name=sample.template.name), Audience(include=[tag.id]), text
    )
    if sample.days_ago is not None:
        await sending.send(tenant, campaign.id)
    if sample.days_ago:
        if campaign.test:
            await ab_tests.pick_winner(tenant, campaign.id, 1)
        await _move_into_the_past(tenant, campaign, timedelta(days=sample.days_ago))
        await archive.publish(tenant, campaign.id)
        html = rendering.compile_content((await draft_content.list_versions(tenant, campaign))[0]).html_source
        await tenant.sql(_HITS, campaign=campaign.id, links=anchors.list_outlines([Static(html)]))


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
    if campaign.test:
        sizes = select(func.count()).where(EmailSend.campaign_id == campaign.id, EmailSend.test_group.is_not(None))
        sizes = sizes.group_by(EmailSend.test_group).order_by(EmailSend.test_group)
        campaign.test = campaign.test | {"sizes": list(await tenant.db.scalars(sizes))}
        campaign.test_ends_at = then + timedelta(hours=campaign.test["hours"])
    campaign.created_at = campaign.started_at = campaign.sent_at = then
