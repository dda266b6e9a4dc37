"""Sending a campaign, or a test of it."""

import hashlib
import json
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Annotated
from uuid import UUID

from app import events
from app.accounts import entitlements
from app.accounts.rate_limits import Limit
from app.audience.bulk import headcount
from app.audience.consent import suppressions
from app.audience.segments import selection
from app.audience.segments.selection import Audience, FrozenSegments
from app.audience.subscribers import subscribers
from app.campaigns import archive
from app.campaigns.drafts import checks, draft_content
from app.campaigns.templates import templates
from app.core import clock
from app.core.errors import Conflict, Invalid
from app.core.inputs import Input, whole_number
from app.core.text import addresses
from app.delivery import sends
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus
from app.models.outgoing import EmailSend, Origin

_TEST_MAIL_LIMIT = Limit("test mails", 30, timedelta(hours=1))


class TestRecipient(Input):
    email: Annotated[str, addresses.normalise]
    version: Annotated[int, whole_number(0, 1)] = 0


@dataclass(frozen=True)
class Review:
    """What the review page showed the sender: the campaign's `fingerprint`, and the keys of the check's findings."""

    fingerprint: str | None
    findings: list[str] | None


async def get_segments(tenant: Tenant, campaign: Campaign) -> FrozenSegments:
    """The rules of the campaign's segments: as they are now, or as they were when it started."""
    if campaign.started_at:
        return campaign.frozen_segments
    return await selection.freeze(tenant, Audience(**campaign.audience))


async def fingerprint(tenant: Tenant, campaign: Campaign) -> str:
    """A hash of the campaign's content and audience rules, for telling whether either changed since the review."""
    frozen, versions = await get_segments(tenant, campaign), await draft_content.list_versions(tenant, campaign)
    parts = [[each.to_json() for each in versions], campaign.revision, campaign.audience, frozen and frozen["segments"]]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


async def send_test(tenant: Tenant, campaign: Campaign, to: TestRecipient) -> EmailSend:
    """Queues a test mail. A subscriber gets it with their own details, and anyone else with the sample reader's."""
    subscriber = await subscribers.find_by_email(tenant, to.email)
    if (subscriber and subscriber.status.is_stopped) or await suppressions.find_reason(tenant, to.email):
        raise Invalid(email=f"{to.email} has opted out of your mail, so it cannot get a test either.")
    versions = await draft_content.list_versions(tenant, campaign)
    content = versions[to.version % len(versions)]
    if error := await checks.find_error(tenant, content):
        raise Conflict(error)
    await _TEST_MAIL_LIMIT.count(tenant, tenant.organization.id)
    await entitlements.reserve_mails(tenant, 1, Origin.TEST)
    content = replace(content, subject=f"[Test] {content.subject}")
    details = None if subscriber else await templates.sample_reader(tenant) | {"email": to.email}
    events.audit(tenant, "campaign.tested", campaign, to=to.email)
    return await sends.queue_one(tenant, to.email, content, Origin.TEST, utm=campaign.utm, variables=details)


async def send(tenant: Tenant, campaign_id: UUID, review: Review | None = None, confirmed_count: str = "") -> Campaign:
    """Sends a draft or a scheduled campaign now. A repeat does nothing."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if not campaign.started_at:
        await freeze(tenant, campaign, review)
        campaign.scheduled_at = campaign.scheduled_zone = None
        await start(tenant, campaign, confirmed_count)
    return campaign


async def freeze(tenant: Tenant, campaign: Campaign, review: Review | None) -> None:
    """Validates the campaign and stores a copy of its content, which later edits to a template do not change."""
    if review:
        await _require_as_reviewed(tenant, campaign, review)
    if campaign.status is CampaignStatus.DRAFT:
        versions = await draft_content.list_versions(tenant, campaign)
        if errors := await checks.list_errors(tenant, campaign, versions):
            raise Conflict(errors[0])
        campaign.test = (await draft_content.get(tenant, campaign)).test_json()
        campaign.content, campaign.content_b = [*(each.to_json() for each in versions), None][:2]
        campaign.schedule_problem = None
    await selection.validate(tenant, Audience(**campaign.audience))


async def start(tenant: Tenant, campaign: Campaign, confirmed_count: str = "") -> None:
    """Queues a mail for each person in the audience. Raises if they are more than the sender confirmed."""
    audience = Audience(**campaign.audience)
    campaign.is_tracked &= tenant.organization.tracking
    if campaign.test and not campaign.is_tracked:
        raise Conflict(checks.TEST_NEEDS_TRACKING)
    campaign.frozen_segments = await get_segments(tenant, campaign)
    recipients, tested = await sends.queue_campaign(tenant, campaign, audience)
    if not recipients:
        raise Conflict("Nobody is in this audience, so nothing was sent. Choose other tags or add subscribers.")
    headcount.refuse_if_grown(confirmed_count, recipients)
    await entitlements.reserve_mails(tenant, recipients, Origin.CAMPAIGN)
    campaign.status, campaign.started_at, campaign.recipient_count = CampaignStatus.SENDING, clock.now(), recipients
    campaign.sent_template_id = campaign.template_id or campaign.sent_template_id
    events.audit(tenant, "campaign.sent", campaign, name=campaign.name, recipients=recipients)
    if campaign.test:
        campaign.test = campaign.test | {"sizes": [tested - tested // 2, tested // 2]}
    else:
        await archive.publish_if_automatic(tenant, campaign)


async def _require_as_reviewed(tenant: Tenant, campaign: Campaign, review: Review) -> None:
    if review.fingerprint and review.fingerprint != await fingerprint(tenant, campaign):
        raise Conflict("This campaign, its template or a segment changed after you opened it. Reload and review it.")
    if review.findings is not None:
        result = await checks.run(tenant, campaign, await draft_content.list_versions(tenant, campaign))
        if any(finding.key not in review.findings for finding in result.findings):
            raise Conflict("Nothing was done, as the check found something new. Read it before you go on.")
