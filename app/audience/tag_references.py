"""Tags as programs name them: by id, or by name in any letter case."""

import re
from collections.abc import Collection

from sqlalchemy import select

from app.audience import tags
from app.core.errors import Invalid, NotFound
from app.core.inputs import BadValue
from app.core.words import quoted
from app.models.audience import Tag
from app.models.handles import Tenant

MOST_AT_ONCE = 200
_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


def checked(references: list[str], field: str) -> list[str]:
    if len(references) > MOST_AT_ONCE:
        raise Invalid(**{field: f"Name at most {MOST_AT_ONCE} tags at once."})
    try:
        return list(dict.fromkeys(map(tags.name_rule, references)))
    except BadValue as error:
        raise Invalid(**{field: str(error)}) from None


async def find(tenant: Tenant, references: Collection[str]) -> dict[str, Tag]:
    """Those of the checked references that name a tag. The tags are held until the transaction ends."""
    if not references:
        return {}
    found = await tenant.sql(
        """
        SELECT DISTINCT ON (wanted) wanted, t.id
        FROM unnest(CAST(:wanted AS text[])) AS wanted
        JOIN (SELECT id, unnest(ARRAY[id::text, lower(name)]) AS known FROM tags WHERE organization_id = :org) t
            ON t.known = lower(wanted)
        ORDER BY wanted, t.id::text = t.known DESC
        """,
        wanted=list(references),
    )
    ids = {row[0]: row[1] for row in found}
    holding = select(Tag).where(Tag.id.in_(set(ids.values()))).with_for_update(read=True, key_share=True)
    by_id = {tag.id: tag for tag in await tenant.db.scalars(holding)}
    return {reference: by_id[tag_id] for reference, tag_id in ids.items() if tag_id in by_id}


async def one(tenant: Tenant, reference: str) -> Tag:
    try:
        return (await existing(tenant, [reference], "tag"))[0]
    except Invalid:
        raise NotFound(f"There is no tag {quoted(reference)}.") from None


async def existing(tenant: Tenant, references: list[str], field: str) -> list[Tag]:
    wanted = checked(references, field)
    found = await find(tenant, wanted)
    if unknown := [reference for reference in wanted if reference not in found]:
        raise Invalid(**{field: f"There is no tag {quoted(unknown[0])}."})
    return list(dict.fromkeys(found[reference] for reference in wanted))


async def existing_or_new(tenant: Tenant, references: list[str], field: str) -> list[Tag]:
    """An unknown name becomes a private tag. An unknown id is refused."""
    wanted = checked(references, field)
    found = await find(tenant, wanted)
    new = [reference for reference in wanted if reference not in found and not is_id(reference)]
    if new and (no_room := await tags.create_missing(tenant, new)):
        raise Invalid(**{field: tags.limit_message(min(no_room))})
    return await existing(tenant, wanted, field) if len(found) < len(wanted) else list(dict.fromkeys(found.values()))


def is_id(reference: str) -> bool:
    return bool(_ID.fullmatch(reference))
