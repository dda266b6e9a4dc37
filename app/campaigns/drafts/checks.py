"""The checks before sending. An error stops the campaign, and a warning leaves the choice to the sender."""

import asyncio
import hashlib
import re
from dataclasses import dataclass
from uuid import uuid4

from sqlalchemy import ColumnElement, func, select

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
from app.models.handles import ORGANIZATION_ID, Tenant
from app.models.mail import Campaign

TEST_NEEDS_TRACKING = "An A/B test needs tracking. Turn it on, in Settings and for this campaign, or remove the test."
_CLIPPED_BY_GMAIL = 102_000
_WHOLE_LINK = "^(https?://[^ ]+|mailto:.+|tel:.+|)$"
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
    checks: list[tuple[ColumnElement[bool], str, str, str]] = []  # A condition, a code, and the words around "whom".
    for path in sorted({path for problems in all_problems for path in problems.unguarded})[:100]:
        name, is_empty = ".".join(path), func.coalesce(_stored_value(path), "") == ""
        advice = f'. Give it a fallback, as in {{{{ {name} | default: "…" }}}}.'
        checks.append((is_empty, "empty_variable", f"{name} is empty for ", advice))
    for path in sorted({path for problems in all_problems for path in problems.link_fields})[:100]:
        problem = f"The link {'.'.join(path)} is no whole address, starting with https://, for "
        checks.append((_stored_value(path).bool_op("!~*")(_WHOLE_LINK), "malformed_link", problem, "."))
    advice = " switched off every topic. They may believe that they have left. To spare them, send to your topics."
    checks.append((left_topics.has_left_all(Subscriber.id, ORGANIZATION_ID), "left_every_topic", "", advice))

    audience = Audience(**campaign.audience)
    is_recipient = embedding.inline(audience.condition(await selection.freeze(tenant, audience)))
    counts = select(func.count(Subscriber.id), *(func.count().filter(condition) for condition, *_ in checks))
    recipients, *numbers = (await tenant.db.execute(counts.where(is_recipient))).one()
    return recipients, [
        Finding(code, f"{before}{number:,} of {pluralize(recipients, 'recipient')}{after}")
        for (_, code, before, after), number in zip(checks, numbers, strict=True)
        if number
    ]


def _stored_value(path: proofreading.Path) -> ColumnElement[str]:
    value: ColumnElement[str] = Subscriber.fields[path[1]].astext if path[1:] else getattr(Subscriber, path[0])
    return value
