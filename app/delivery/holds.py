"""Holds: the reasons for which all of an organization's mail stays queued until a person acts.

An operator has suspended it, or the provider that its mail was meant for is gone. A provider that only fails is in
`outages.py`.
"""

from enum import StrEnum

from sqlalchemy import select, text

from app import events
from app.accounts import organizations
from app.core.config.settings import Settings
from app.core.errors import Conflict
from app.delivery.log import mailbox
from app.models.accounts import Organization
from app.models.automations import Run, RunStatus
from app.models.handles import Platform, Tenant
from app.models.mail import Campaign, CampaignStatus
from app.models.outgoing import EmailSend, SendStatus

# The console, the banner and the notice to the owners all say it in these words.
SUSPENSION_EFFECTS = (
    "Mail under way, scheduled campaigns, and mail from automations and readers’ pages wait, and go out when it is "
    "lifted. Starting a campaign, tests, invitations and mail through the API are refused."
)


class Hold(StrEnum):
    SUSPENDED = "suspended"
    NO_PROVIDER = "no_provider"

    @property
    def reason(self) -> str:
        if self is Hold.SUSPENDED:
            return "Sending is suspended, so it waits until that is lifted."
        return "No mail provider is set any more, so it waits for one."


def find(organization: Organization, settings: Settings) -> Hold | None:
    if organization.suspension:
        return Hold.SUSPENDED
    return Hold.NO_PROVIDER if lacks_provider(organization, settings) else None


def lacks_provider(organization: Organization, settings: Settings) -> bool:
    """Whether its mail has nowhere to go: it has no provider, and must not land in the built-in mailbox."""
    return not mailbox.has_provider(organization, settings) and not mailbox.is_used_by(organization, settings)


async def has_mail_ahead(tenant: Tenant) -> bool:
    """Whether any mail is queued or scheduled, or anyone is partway through a sequence."""
    found = (
        select(EmailSend.id).filter_by(status=SendStatus.QUEUED),
        select(Campaign.id).filter_by(status=CampaignStatus.SCHEDULED),
        select(Run.id).filter_by(status=RunStatus.RUNNING),
    )
    return any([await tenant.db.scalar(query.limit(1)) for query in found])


def expect_provider(tenant: Tenant) -> None:
    """Notes, when mail is queued or scheduled, that it is meant for a provider if the installation has one now."""
    if tenant.settings.has_provider:
        tenant.organization.expects_provider = True


async def expect_provider_everywhere(platform: Platform) -> None:
    """Notes that all mail is meant for a provider. A worker that has one would send it all, whenever it was queued."""
    await platform.db.execute(
        text("""
            UPDATE organizations SET expects_provider = true
            WHERE id IN (SELECT id FROM organizations WHERE NOT expects_provider FOR NO KEY UPDATE SKIP LOCKED)
        """)
    )


async def release_to_mailbox(tenant: Tenant) -> None:
    """Stops waiting for a provider. Held mail, and all later mail, goes to the built-in mailbox."""
    organization = await tenant.lock_organization()
    if mailbox.has_provider(organization, tenant.settings):
        raise Conflict("A provider is set now, and your mail goes through it.")
    if organization.expects_provider:
        organization.expects_provider = False
        events.audit(tenant, "provider.mailbox_chosen", organization)
        await organizations.bump_sending_revision(tenant)
