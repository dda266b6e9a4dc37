"""Who a campaign is for. The count, the send and the last check before delivery all use one condition."""

from dataclasses import field
from enum import StrEnum
from typing import Annotated, Any
from uuid import UUID

from app.audience import tags
from app.core.errors import Invalid
from app.core.inputs import Input, one_of, references
from app.core.words import quoted
from app.models.handles import Tenant


class Match(StrEnum):
    ANY = "any"
    ALL = "all"


class Audience(Input):
    """With no tag to include, it is every active subscriber."""

    include: Annotated[list[UUID], references] = field(default_factory=list)
    match: Annotated[Match, one_of(Match)] = Match.ANY
    exclude: Annotated[list[UUID], references] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return {
            "include": [*map(str, self.include)],
            "match": self.match,
            "exclude": [*map(str, self.exclude)],
        }

    def condition_sql(self) -> str:
        """About the subscriber `s`. The ids are written into the SQL, which is safe as they are UUIDs."""
        groups = [[tag] for tag in self.include] if self.match is Match.ALL else [self.include]
        conditions = ["s.status = 'active'", *(_has_any(group) for group in groups if group)]
        if self.exclude:
            conditions.append(f"NOT {_has_any(self.exclude)}")
        return " AND ".join(conditions)


async def check(tenant: Tenant, audience: Audience) -> None:
    excluded = await tags.by_ids(tenant, audience.exclude, field="exclude")
    for tag in await tags.by_ids(tenant, audience.include, field="include"):
        if tag in excluded:
            raise Invalid(exclude=f"{quoted(tag.label)} is both included and left out. Choose one.")
        if not tag.is_active:
            raise Invalid(
                include=f"{quoted(tag.label)} is inactive, so readers cannot leave it. Activate or remove it."
            )


async def count(tenant: Tenant, audience: Audience) -> int:
    counting = f"SELECT count(*) FROM subscribers s WHERE s.organization_id = :org AND {audience.condition_sql()}"
    number: int = (await tenant.sql(counting)).scalar_one()
    return number


def _has_any(tag_ids: list[UUID]) -> str:
    listed = ", ".join(f"'{tag_id}'" for tag_id in tag_ids)
    return f"EXISTS (SELECT FROM subscriber_tags st WHERE st.subscriber_id = s.id AND st.tag_id IN ({listed}))"
