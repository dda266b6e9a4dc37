"""The checks before sending. An error stops the campaign, and a warning leaves the choice to the sender."""

import asyncio
import hashlib
import re
from dataclasses import dataclass
from uuid import uuid4

from sqlalchemy import literal

from app.accounts import entitlements
from app.audience.consent import left_topics
from app.audience.segments import embedding, selection
from app.audience.segments.selection import Audience
from app.campaigns.templates import images, templates
from app.core.errors import Invalid
from app.core.text.words import pluralize, quoted
from app.delivery import holds
from app.delivery.domains import senders
from app.mail.links.tracking import Tracker
from app.mail.message import quoted_printable
from app.mail.rendering import proofreading, rendering
from app.mail.rendering.content import Content
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.mail import Campaign

TEST_NEEDS_TRACKING = "An A/B test needs tracking. Turn it on, in Settings and for this campaign, or remove the test."
_CLIPPED_BY_GMAIL = 102_000
# What is wrong with a stored value, as SQL and in words.
_FOR_SOME = {
    "empty_variable": (
        "coalesce({}, '') = ''",
        '{name} is empty for {whom}. Give it a fallback, as in {{{{ {name} | default: "…" }}}}.',
    ),
    "malformed_link": (
        "{} !~* '^(https?://[^ ]+|mailto:.+|tel:.+|)$'",
        "The link {name} is no whole address, starting with https://, for {whom}.",
    ),
}
_PARTS = {"subject": "The subject", "preview_text": "The preview text", "body": "The body"}


@dataclass(frozen=True)
class Finding:
    code: str
    message: str
    stops_sending: bool = False

    @property
    def key(self) -> str:
        """An id that the review form sends back to say that it showed this. Changing counts do not change it."""
        return hashlib.sha256(re.sub(r"[\d,]+ of [\d,]+ recipients?", "", self.message).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class CheckResult:
    recipients: int
    findings: list[Finding]

    @property
    def is_stopped(self) -> bool:
        return any(finding.stops_sending for finding in self.findings)


async def run(tenant: Tenant, campaign: Campaign, versions: list[Content]) -> CheckResult:
    findings = [Finding("fault", error, stops_sending=True) for error in await list_errors(tenant, campaign, versions)]
    valid = [] if findings else versions
    all_problems = [await asyncio.to_thread(proofreading.proofread, content) for content in valid]
    for content, problems in zip(valid, all_problems, strict=True):
        findings += _check_text(problems)
        findings += await check_pictures(tenant, content)
        findings += await _check_size(tenant, campaign, content)
    findings += await _check_audience(tenant, campaign)
    recipients, recipient_findings = await _check_recipients(tenant, campaign, all_problems)
    findings += recipient_findings
    findings += await _check_sender(tenant, recipients)
    return CheckResult(recipients, sorted(dict.fromkeys(findings), key=lambda finding: not finding.stops_sending))


async def list_errors(tenant: Tenant, campaign: Campaign, versions: list[Content]) -> list[str]:
    first, *others = versions
    if error := await find_error(tenant, first):
        return [error]
    found = [f"Version B: {error}" for each in others if (error := await find_error(tenant, each))]
    if others and not (campaign.is_tracked and tenant.organization.tracking):
        found.append(TEST_NEEDS_TRACKING)
    if first in others:
        found.append("Versions A and B are the same. Change one, or remove the test.")
    return found


async def find_error(tenant: Tenant, content: Content) -> str | None:
    if not content.subject or not content.body.strip():
        return f"{_PARTS['body' if content.subject else 'subject']} is empty."
    try:
        await templates.render_sample(tenant, content)
    except Invalid as error:
        return " ".join(f"{_PARTS[part]} has a fault. {problem}" for part, problem in error.errors.items())
    return None


def _check_text(problems: proofreading.Problems) -> list[Finding]:
    found = [
        Finding("unknown_variable", f"Postwren has no value for {name}, so it will be empty.")
        for name in problems.unknown
    ]
    for url, why in problems.bad_links.items():
        message = f"The link {quoted(url, 80)} {why}." if url else "A link has no address, and leads nowhere."
        found.append(Finding("malformed_link", message))
    if number := problems.pictures_without_alt:
        pictures = pluralize(number, "picture has", "pictures have")
        message = f"{pictures} no alt text, which blind readers and those who block pictures need."
        found.append(Finding("missing_alt", message))
    return found


async def check_pictures(tenant: Tenant, content: Content) -> list[Finding]:
    html = (await asyncio.to_thread(rendering.compile_content, content)).html_source
    if not (number := await images.count_missing(tenant, html)):
        return []
    deleted = pluralize(number, "picture in this mail was", "pictures in this mail were")
    return [Finding("missing_picture", f"{deleted} deleted, so readers would see a broken image.")]


async def _check_audience(tenant: Tenant, campaign: Campaign) -> list[Finding]:
    """Finds what Send would refuse about the audience, such as a tag that has become inactive."""
    try:
        if not campaign.started_at:
            await selection.validate(tenant, Audience(**campaign.audience))
    except Invalid as error:
        return [Finding("fault", str(error), stops_sending=True)]
    return []


async def _check_size(tenant: Tenant, campaign: Campaign, content: Content) -> list[Finding]:
    tracker = Tracker(tenant.settings, campaign.id, campaign.utm)
    html = (await templates.render_sample(tenant, content)).html
    is_tracked = campaign.is_tracked and tenant.organization.tracking

    def measure() -> int:
        sent = tracker.tracked(uuid4(), html) if is_tracked else tracker.untracked(html)
        return len(quoted_printable.encode("".join(sent)))

    if (size := await asyncio.to_thread(measure)) <= _CLIPPED_BY_GMAIL:
        return []
    message = f"The mail has {size // 1000:,} KB, and Gmail hides all past 102 KB, the unsubscribe link too."
    return [Finding("too_large", f"{message} Shorten it.")]


async def _check_sender(tenant: Tenant, recipients: int) -> list[Finding]:
    organization, found = tenant.organization, []
    if not organization.postal_address:
        message = "Your mail has no postal address, which the law asks for in many countries."
        found.append(Finding("no_postal_address", f"{message} An admin can add it in Settings."))
    if organization.suspension:
        found.append(Finding("suspended", entitlements.suspension_message(organization), stops_sending=True))
    if holds.lacks_provider(organization, tenant.settings):
        found.append(Finding("no_provider", f"{holds.Hold.NO_PROVIDER.reason} See Sending."))
    elif warning := await senders.find_warning(tenant):
        found.append(Finding("unverified_sender", f"{warning} See Sending."))
    mails_left = entitlements.mails_left(organization)
    if mails_left is not None and recipients > mails_left:
        found.append(Finding("too_little_quota", entitlements.mail_limit_message(tenant, recipients)))
    return found


async def _check_recipients(
    tenant: Tenant, campaign: Campaign, all_problems: list[proofreading.Problems]
) -> tuple[int, list[Finding]]:
    """Counts the recipients, and warns of those whose stored values would spoil the mail or who left every topic."""
    asked = sorted({("empty_variable", path) for problems in all_problems for path in problems.unguarded})[:100]
    asked += sorted({("malformed_link", path) for problems in all_problems for path in problems.link_fields})[:100]
    has_no_topic = left_topics.has_left_all(Subscriber.id, literal(tenant.organization.id))
    counts = [
        "count(*)",
        f"count(*) FILTER (WHERE {embedding.render(has_no_topic)})",
        *(f"count(*) FILTER (WHERE {_FOR_SOME[code][0].format(_stored_value(path))})" for code, path in asked),
    ]
    audience = Audience(**campaign.audience)
    condition = audience.condition_sql(await selection.freeze(tenant, audience))
    counting = f"SELECT {', '.join(counts)} FROM subscribers s WHERE s.organization_id = :org AND {condition}"
    recipients, without_topics, *numbers = (await tenant.sql(counting)).one()

    def whom(number: int) -> str:
        return f"{number:,} of {pluralize(recipients, 'recipient')}"

    found = [
        Finding(code, _FOR_SOME[code][1].format(name=".".join(path), whom=whom(number)))
        for (code, path), number in zip(asked, numbers, strict=True)
        if number
    ]
    if without_topics:
        advice = "They may believe that they have left. To spare them, send to your topics."
        found.append(Finding("left_every_topic", f"{whom(without_topics)} switched off every topic. {advice}"))
    return recipients, found


def _stored_value(path: proofreading.Path) -> str:
    return f"(s.metadata ->> {embedding.quote(path[1])})" if path[0] == "metadata" else f"s.{path[0]}"
