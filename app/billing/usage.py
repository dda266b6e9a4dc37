"""How much of its plan an organization has used."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

from app.accounts import entitlements
from app.models.handles import Tenant
from app.models.plans import Feature
from app.models.webhooks import Endpoint


@dataclass(frozen=True)
class Meter:
    key: str
    label: str
    used: int
    limit: int | None
    feature: Feature

    @property
    def level(self) -> int:
        return entitlements.warning_level(self.used, self.limit)


async def list_meters(tenant: Tenant) -> list[Meter]:
    organization = tenant.organization
    subscribers, mails = await entitlements.count_subscribers(tenant), entitlements.mails_used(organization)
    endpoints = await tenant.count(Endpoint)
    return [
        Meter("subscribers", "Subscribers", subscribers, organization.max_subscribers, Feature.SUBSCRIBERS),
        Meter("mails", "Mails this month", mails, organization.max_emails_per_month, Feature.MAILS),
        Meter("endpoints", "Webhook endpoints", endpoints, organization.max_webhook_endpoints, Feature.ENDPOINTS),
    ]


async def count_mails_by_month(tenant: Tenant) -> dict[date, Counter[str]]:
    """Counts the mails of the last twelve months in UTC, newest first, by what sent them."""
    rows = await tenant.sql(
        """
        SELECT date_trunc('month', recorded_at AT TIME ZONE 'UTC')::date, origin, sum(quantity) FROM usage_events
        WHERE organization_id = :org AND recorded_at >= (CAST(:month AS date) - interval '11 months') AT TIME ZONE 'UTC'
        GROUP BY 1, 2 ORDER BY 1 DESC, 3 DESC
        """,
        month=entitlements.this_month(),
    )
    months: dict[date, Counter[str]] = {}
    for row in rows:
        months.setdefault(row[0], Counter())[row[1]] = row[2]
    return months
