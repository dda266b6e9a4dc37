"""Finding subscribers. Each filter is led to the index that keeps its page quick on a list of millions."""

import re
from dataclasses import dataclass
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import Select, func, literal_column, select

from app.audience.segments import embedding, segments
from app.audience.segments.rules import Rules
from app.core.db import search
from app.core.db.paging import Page, Slice, Window, fetch_page, fetch_slice
from app.core.inputs import Input, one_of, optional_reference
from app.core.text import addresses
from app.models.audience import Status, Subscriber, SubscriberTag
from app.models.handles import Tenant

PAGE_SIZE = 50

# Postgres cannot estimate how many match a prefix, so the newest subscribers are taken as a sample.
_PROBE = """
    WITH newest AS MATERIALIZED (
        SELECT search FROM subscribers WHERE organization_id = :org ORDER BY created_at DESC, id DESC LIMIT 4000
    ),
    words AS MATERIALIZED (SELECT word, search_query(word) AS query FROM unnest(words_of(:q)) AS word LIMIT 20)
    SELECT (SELECT count(*) FROM newest WHERE search @@ (SELECT search_query(:q))),
           (SELECT string_agg(word, ' ') FROM words
            WHERE (SELECT count(*) FROM (SELECT * FROM newest LIMIT 400) few WHERE search @@ query) < 20)
"""


class Filter(Input):
    q: Annotated[str, search.query] = ""
    status: Annotated[Status | None, one_of(Status, required=False)] = None
    tag: Annotated[UUID | None, optional_reference] = None
    segment: Annotated[UUID | None, optional_reference] = None

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def for_audit(self) -> dict[str, Any]:
        """The filter without the words searched for, which would keep a name past its erasure."""
        return vars(self) | {"q": bool(self.q)}


@dataclass(frozen=True)
class SubscriberQuery:
    """Some subscribers, and the two columns to page them by if those are not the usual ones."""

    query: Select[Subscriber]
    by: tuple[Any, Any] | None = None

    async def list_page(self, tenant: Tenant, cursor: str | None, size: int = PAGE_SIZE) -> Page[Subscriber]:
        return await fetch_page(tenant.db, self.query, cursor, size, self.by)

    async def list_slice(self, tenant: Tenant, window: Window) -> Slice[Subscriber]:
        return await fetch_slice(tenant.db, self.query, window)

    async def count(self, tenant: Tenant) -> int:
        return (await tenant.db.scalars(self.query.with_only_columns(func.count(Subscriber.id)))).one()

    async def count_by_status(self, tenant: Tenant) -> dict[Status, int]:
        counting = self.query.with_only_columns(Subscriber.status, func.count()).group_by(Subscriber.status)
        return {row[0]: row[1] for row in await tenant.db.execute(counting)}


async def build_query(tenant: Tenant, wanted: Filter) -> SubscriberQuery:
    query, by = select(Subscriber), None
    if wanted.status:
        # Written out, or a prepared statement could not use the partial index.
        query = query.where(Subscriber.status == literal_column(f"'{wanted.status}'"))
    if wanted.segment:
        [segment] = await segments.get_many(tenant, [wanted.segment], field="segment")
        fits = segments.build_condition(tenant, Rules.from_json(segment.rules))
        query = query.where(embedding.inline(fits))
    if wanted.tag:
        held = SubscriberTag.subscriber_id == Subscriber.id
        query = query.join(SubscriberTag, held).where(SubscriberTag.tag_id == literal_column(f"'{wanted.tag}'"))
        by = (SubscriberTag.subscriber_created_at, SubscriberTag.subscriber_id)
    return await _add_search(tenant, SubscriberQuery(query, by), wanted.q) if wanted.q else SubscriberQuery(query, by)


def build_rules_query(tenant: Tenant, rules: Rules) -> SubscriberQuery:
    return SubscriberQuery(select(Subscriber).where(embedding.inline(segments.build_condition(tenant, rules))))


async def _add_search(tenant: Tenant, within: SubscriberQuery, typed: str) -> SubscriberQuery:
    """Narrows a query by words. Many matches are soonest found by reading from the newest on, and few by index."""

    def prefixes(words: str) -> Any:
        return select(func.search_query(words)).scalar_subquery()

    q = addresses.as_stored(typed)
    if re.fullmatch(r"\S+@\S+", q) and await tenant.exists(Subscriber, email=q):
        return SubscriberQuery(within.query.where(Subscriber.email == q))
    hits, rare_words = (await tenant.sql(_PROBE, q=q)).one()
    query = within.query.where(func.ts_match_vq(Subscriber.search, prefixes(q)))  # `@@`, but for no index.
    if hits > PAGE_SIZE:
        return SubscriberQuery(query, within.by)
    # Looking up "com" would fetch nearly everyone. Adding no time keeps the index of signup dates out.
    query = query.where(Subscriber.search.bool_op("@@")(prefixes(rare_words or q)))
    return SubscriberQuery(query, (Subscriber.created_at + literal_column("interval '0'"), Subscriber.id))
