"""How the list got to its present size. Deleted subscribers are in neither the past nor the present."""

from dataclasses import dataclass
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from app.core import clock
from app.models.handles import Tenant

DAYS = 90


@dataclass(frozen=True)
class Growth:
    active_by_day: list[tuple[date, int]]
    joined: int
    left: int

    @property
    def active(self) -> int:
        return self.active_by_day[-1][1]


async def measure(tenant: Tenant) -> Growth:
    zone = ZoneInfo(tenant.organization.time_zone)
    now = clock.now().astimezone(zone)
    days = [now.date() - timedelta(days=back) for back in range(DAYS, -1, -1)]
    midnights = [now.replace(day.year, day.month, day.day, 0, 0, 0, 0) for day in days[1:]]
    # Bucket 0 is everything before the second day. Someone who arrived already stopped never counts.
    rows = await tenant.sql(
        """
        SELECT width_bucket(created_at, CAST(:midnights AS timestamptz[])),
               CASE WHEN status <> 'active' THEN width_bucket(status_changed_at, :midnights) END, count(*)
        FROM subscribers
        WHERE organization_id = :org AND (status = 'active' OR status <> 'pending' AND status_changed_at > created_at)
        GROUP BY 1, 2
        """,
        midnights=midnights,
    )
    joined, left = [0] * len(days), [0] * len(days)
    for joined_on, left_on, number in rows:
        joined[joined_on] += number
        if left_on is not None:
            left[left_on] += number
    totals = [(day, sum(joined[: index + 1]) - sum(left[: index + 1])) for index, day in enumerate(days)]
    return Growth(totals, joined=sum(joined[1:]), left=sum(left[1:]))
