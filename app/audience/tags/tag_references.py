"""Tags as programs and files name them: by id, by name, or by the name that is shown, in any letter case.

The first of these that fits decides. If none does, spacing is ignored too. A name that several tags show and none has
means none of them.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import ARRAY, Text, func, insert, literal, select

from app.audience.subscribers.people import Topic
from app.audience.tags import tags
from app.core.errors import Invalid, NotFound
from app.core.inputs import BadValue
from app.core.text.words import quoted
from app.models.audience import Tag
from app.models.handles import Tenant

MAX_REFERENCES = 200
_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_MATCHING = """
    SELECT wanted, id, name FROM (
        SELECT wanted, t.id, t.name, rank() OVER (PARTITION BY wanted ORDER BY attempt, t.way) AS place
        FROM unnest(CAST(:wanted AS text[])) AS wanted
        CROSS JOIN unnest(ARRAY[lower(wanted), plain_name(wanted)]) WITH ORDINALITY AS attempts (sought, attempt)
        JOIN (
            SELECT id, name, known, way
            FROM tags, unnest(ARRAY[id::text, lower(name), lower(nullif(display_name, ''))] || plain_names)
                WITH ORDINALITY AS ways (known, way)
            WHERE organization_id = :org
        ) t ON t.known = sought
    ) found WHERE place = 1 ORDER BY name
"""


class Match(NamedTuple):
    id: UUID
    name: str


class NewTags:
    """The tags that would have to be made for some names. Planning writes nothing, so a preview can use it too."""

    def __init__(self) -> None:
        self._planned: dict[str, dict[str, object]] = {}  # By plain name.
        self._shown = Counter[str]()

    async def plan(self, tenant: Tenant, names: Iterable[str], topics: Iterable[Topic] = ()) -> dict[str, str]:
        """Adds the unknown names, as topics if they are among `topics`. Returns why each unusable name is so."""
        public = {topic.name: topic for topic in topics}
        if not (wanted := list(dict.fromkeys([*public, *names]))):
            return {}
        found, room = await find_matches(tenant, wanted), tags.MAX_TAGS - await tenant.count(Tag)
        problems = {name: _ambiguity_message(name) for name, matched in found.items() if len(matched) > 1}
        unknown = [name for name in wanted if name not in found]
        plain = await _plain_names(tenant, [*unknown, *(topic.display_name for topic in public.values())])
        for name in unknown:
            key, topic = plain[name], public.get(name)
            if key in self._planned:
                continue
            if not topic and self._shown[key]:
                problems |= {name: _ambiguity_message(name)} if self._shown[key] > 1 else {}
            elif len(self._planned) >= room:
                problems[name] = tags.limit_message(name)
            else:
                self._planned[key] = {"name": name, "display_name": "", "is_public": False, "is_active": True}
                if topic:
                    self._planned[key].update(
                        display_name=topic.display_name, is_public=True, is_active=topic.is_active
                    )
                    self._shown[plain[topic.display_name]] += 1
        return problems

    async def create(self, tenant: Tenant) -> None:
        if rows := [row | {"organization_id": tenant.organization.id} for row in self._planned.values()]:
            await tenant.db.execute(insert(Tag), rows)


async def create_missing(tenant: Tenant, names: Iterable[str], topics: Iterable[Topic] = ()) -> dict[str, str]:
    """Makes a tag for each unknown name, and changes none that exists. Returns why each unusable name is so."""
    await tags.lock_names(tenant)
    new_tags = NewTags()
    problems = await new_tags.plan(tenant, names, topics)
    await new_tags.create(tenant)
    return problems


def validate(references: list[str], field: str) -> list[str]:
    if len(references) > MAX_REFERENCES:
        raise Invalid(**{field: f"Name at most {MAX_REFERENCES} tags at once."})
    try:
        return list(dict.fromkeys(map(tags.name_rule, references)))
    except BadValue as error:
        raise Invalid(**{field: str(error)}) from None


async def find_matches(tenant: Tenant, references: Collection[str]) -> dict[str, list[Match]]:
    """The tags that each known reference may mean. There are several only for an ambiguous one."""
    found: dict[str, list[Match]] = {}
    for reference, tag_id, name in await tenant.sql(_MATCHING, wanted=list(set(references))) if references else ():
        found.setdefault(reference, []).append(Match(tag_id, name))
    return found


async def get(tenant: Tenant, reference: str) -> Tag:
    try:
        return (await get_many(tenant, [reference], "tag"))[0]
    except Invalid as error:
        raise NotFound(str(error)) from None


async def get_many(tenant: Tenant, references: list[str], field: str) -> list[Tag]:
    """Gets the tags, and keeps them from being deleted until the transaction ends. `field` takes the error."""
    wanted = validate(references, field)
    return await _lock(tenant, wanted, await find_matches(tenant, wanted), field)


async def get_or_create_many(tenant: Tenant, references: list[str], field: str) -> list[Tag]:
    """Like `get_many`, but an unknown name becomes a private tag. An unknown id is still refused."""
    wanted = validate(references, field)
    found = await find_matches(tenant, wanted)
    if new := [reference for reference in wanted if reference not in found and not is_id(reference)]:
        if problems := await create_missing(tenant, new):
            raise Invalid(**{field: problems[min(problems)]})
        found = await find_matches(tenant, wanted)
    return await _lock(tenant, wanted, found, field)


def is_id(reference: str) -> bool:
    return bool(_ID.fullmatch(reference))


async def _lock(tenant: Tenant, wanted: list[str], found: dict[str, list[Match]], field: str) -> list[Tag]:
    ids = {reference: matched[0].id for reference, matched in found.items() if len(matched) == 1}
    holding = select(Tag).where(Tag.id.in_(set(ids.values()))).with_for_update(read=True, key_share=True)
    by_id = {tag.id: tag for tag in await tenant.db.scalars(holding)} if ids else {}
    for reference in wanted:
        if len(found.get(reference, ())) > 1:
            raise Invalid(**{field: _ambiguity_message(reference)})
        if ids.get(reference) not in by_id:
            raise Invalid(**{field: f"There is no tag {quoted(reference)}."})
    return list(dict.fromkeys(by_id[ids[reference]] for reference in wanted))


async def _plain_names(tenant: Tenant, names: list[str]) -> dict[str, str]:
    """Each name as Postgres compares it, in lower case with single spaces. Python lowers some letters differently."""
    name = func.unnest(literal(names, ARRAY(Text))).column_valued()
    rows = await tenant.db.execute(select(name, func.plain_name(name))) if names else ()
    return {row[0]: row[1] for row in rows}


def _ambiguity_message(name: str) -> str:
    return f"Several tags are shown as {quoted(name)}. Use the name of the one that you mean."
