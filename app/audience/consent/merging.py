"""Merges people who are known by address into the list, for imports and the API's bulk call.

They are copied into a staging table, and the statements that serve one person run over that. So reasons for getting no
mail are only ever added, and a reader who left a topic is not put back. A pause only gets longer, and nobody who was
erased returns.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple
from uuid import UUID

from msgspec.structs import replace
from sqlalchemy import ColumnElement, FromClause, column, func, or_, select, true, tuple_

from app.audience.consent import (
    carry_over,
    history,
    left_topics,
    new_subscribers,
    reasons,
    staging,
    statements,
    statuses,
    suppressions,
    tagging,
)
from app.audience.consent.staging import INCOMING
from app.audience.consent.statements import is_own
from app.audience.subscribers import duplicates
from app.audience.subscribers.people import Person, Proof
from app.audience.tables import CONSENT_RECORDS, SUBSCRIBER_TAGS, SUBSCRIBERS, TAGS, TOPIC_OPT_OUTS
from app.audience.tags import tags
from app.core.db.sql import ONE, ZERO, Columns, Expression, Query, constant, insert_from, probe, subselect, unnest
from app.events import EventType
from app.models.audience import Status
from app.models.consent import Action
from app.models.handles import ORGANIZATION_ID, Source, Tenant

_ADDED_REASONS = reasons.from_row(INCOMING)
# Two proofs that agree in these are the same one.
_PROOF_IDENTITY = ("wording", "consented_at", "ip_address", "confirmed_at", "confirmed_ip_address")


@dataclass(frozen=True)
class MergeResult:
    created: set[UUID]
    updated: set[UUID]


class Prediction(NamedTuple):
    email: str
    is_new: bool
    is_erased: bool
    is_active: bool
    is_opted_out: bool
    would_change: bool
    stored_status: Status | None  # The subscriber's now, or else the reason why the address is suppressed.
    is_paused: bool  # After the merge.


async def merge(tenant: Tenant, people: list[Person]) -> MergeResult:
    """Creates or updates each person. Their addresses must be distinct, and their tags must exist."""

    async def run(statement: Query, is_needed: bool) -> set[UUID]:
        return set((await statements.execute(tenant, statement)).scalars()) if is_needed else set()

    await tags.lock_names(tenant)  # Two merges would otherwise deadlock on each other's rows.
    await staging.stage(tenant, people)
    created = await run(_create_statement(), bool(people))
    await carry_over.apply(tenant, created, (person.email for person in people))
    changed = await run(_update_statement(), len(created) < len(people))
    changed |= await run(_leave_topics_statement(), any(person.left_topics for person in people))
    changed |= await run(_tag_statement(), any(person.tags for person in people))
    changed |= await run(_proof_statement(), any(person.proof for person in people))
    await _pass_on_opt_outs(tenant, people)
    return MergeResult(created, changed - created)


async def preview(tenant: Tenant, people: list[Person]) -> dict[str, Prediction]:
    """What `merge` would do to each address. It writes and locks nothing, so it holds up no opt-out."""
    await staging.stage(tenant, people)
    return {row.email: Prediction(*row) for row in await tenant.execute(_preview_query())}


async def _pass_on_opt_outs(tenant: Tenant, people: list[Person]) -> None:
    """Merges each person's opt-outs, and nothing else, into their other records."""
    opt_outs = {person.email: found for person in people if (found := person.only_opt_outs())}
    sharing = await duplicates.list_sharing_addresses(tenant, list(opt_outs)) if opt_outs else []
    if others := [replace(opt_outs[email], email=other) for email, other in sharing]:
        await merge(history.as_carried_over(tenant), others)


@cache
def _create_statement() -> Query:
    created, records = new_subscribers.build_insert(INCOMING)
    return statements.combine(select(created.c.id), *records)


@cache
def _update_statement() -> Query:
    stored = _select_stored().with_for_update(key_share=True).lateral()
    change = statuses.build_update(
        select(INCOMING).join(stored, true()), stored, _ADDED_REASONS, _merged_values(stored)
    )
    updated = change.build_event(EventType.SUBSCRIBER_UPDATED)
    return statements.combine(select(change.changed.c.id), *change.build_records(), updated)


@cache
def _leave_topics_statement() -> Query:
    """Records the topics left. Each new opt-out goes into the history, even of someone who never had the tag."""
    stored, held, tag = _select_stored().lateral(), SUBSCRIBER_TAGS.c, TAGS.alias()
    leaving = select(stored.c.id, INCOMING.c.email, func.lower(func.unnest(INCOMING.c.left_topics)).label("name"))
    leaving = leaving.join_from(INCOMING, stored, true()).where(_is_filled(INCOMING.c.left_topics))
    recorded = left_topics.build_insert(leaving).returning(*left_topics.RETURNED).cte()
    is_left = is_own(tag) & (func.lower(tag.c.name) == recorded.c.tag_name)
    removed = tagging.build_delete(held.subscriber_id == recorded.c.subscriber_id, held.tag_id == tag.c.id, is_left)
    event = tagging.build_event(removed, Action.UNSUBSCRIBE)
    return statements.combine(select(recorded.c.subscriber_id), left_topics.build_history(recorded), event)


@cache
def _tag_statement() -> Query:
    stored = _select_stored().with_for_update(read=True, key_share=True).lateral()
    people = select(stored.c.id, stored.c.created_at, INCOMING.c.tag_ids).join_from(INCOMING, stored, true())
    return tagging.build_add(people.where(_is_filled(INCOMING.c.tag_ids))).distinct()


@cache
def _proof_statement() -> Query:
    stored = _select_stored().with_for_update(read=True, key_share=True).lateral()
    people = select(stored.c.id, INCOMING.c.proof).join_from(INCOMING, stored, true())
    person = people.where(INCOMING.c.proof != constant("[]")).subquery()
    proof = _select_new_proof(person).lateral()
    rows = select(person).join(proof, true())
    adding = insert_from(
        CONSENT_RECORDS, rows, organization_id=ORGANIZATION_ID, subscriber_id=person.c.id, **dict(proof.c.items())
    )
    return statements.combine(select(adding.returning(CONSENT_RECORDS.c.subscriber_id).cte()))


@cache
def _preview_query() -> Query:
    stored, opt_out = _select_stored().lateral(), TOPIC_OPT_OUTS.alias()
    values = _merged_values(stored)
    people = select(
        stored.c.id,
        *INCOMING.c["email", "proof", "tag_ids"],
        (INCOMING.c.left_topics + INCOMING.c.unknown_tags).label("tag_names"),
        func.coalesce(stored.c.status, suppressions.strictest_reason(INCOMING.c.email)).label("status"),
        statuses.would_change(stored, _ADDED_REASONS, values).label("has_new_values"),
        values["paused_until"].label("paused_until"),
    )
    person = people.outerjoin_from(INCOMING, stored, true()).offset(ZERO).subquery()
    row, name = person.c, unnest(person.c.tag_names)
    is_left = subselect(opt_out).where(
        opt_out.c.subscriber_id == row.id, opt_out.c.tag_name == func.lower(name.c.value)
    )
    would_change = or_(
        row.has_new_values,
        _select_new_proof(person).exists(),
        # A topic to leave, or a tag yet to be made, makes no difference if they have left it already.
        probe(subselect(name).where(~probe(is_left))),
        ~left_topics.tag_ids(row.id).contains(tagging.missing_ids(row.id, row.tag_ids)),
    )
    is_new = row.id.is_(None)
    return select(
        row.email,
        is_new,
        is_new & suppressions.is_erased(row.email),
        (row.status == constant(Status.ACTIVE)).is_(true()),
        reasons.is_stopped(row.status).is_(true()),
        ~is_new & would_change,
        row.status,
        (row.paused_until > func.now()).is_(true()) | (is_new & carry_over.is_paused(row.email)),
    )


def _select_stored() -> Query:
    """The incoming person's subscriber. LATERAL with LIMIT is a lookup by index, whatever the statistics say."""
    row = SUBSCRIBERS.alias()
    return subselect(row, *row.c).where(is_own(row), row.c.email == INCOMING.c.email).limit(ONE)


def _merged_values(stored: FromClause) -> Columns:
    """The subscriber's details after the merge. An empty value leaves what is stored alone."""
    old, new = stored.c, INCOMING.c
    return {
        "first_name": func.coalesce(func.nullif(new.first_name, constant("")), old.first_name),
        "last_name": func.coalesce(func.nullif(new.last_name, constant("")), old.last_name),
        "locale": func.coalesce(new.locale, old.locale),
        "metadata": new.metadata.concat(old.metadata).concat(new.filled_fields),
        **carry_over.stricter_choices(stored, INCOMING),
    }


def _select_new_proof(person: FromClause) -> Query:
    """The records in the person's `proof` that the subscriber with their `id` does not have yet."""
    columns = (column(name, CONSENT_RECORDS.c[name].type) for name in Proof.__struct_fields__)
    given = func.jsonb_to_recordset(person.c.proof).table_valued(*columns).render_derived(with_types=True)
    values: Columns = dict(given.c.items()) | {
        "channel": func.coalesce(given.c.channel, constant(Source.IMPORT)),
        "wording": func.coalesce(given.c.wording, constant("")),
    }
    record = CONSENT_RECORDS.alias()
    is_same = tuple_(*record.c[_PROOF_IDENTITY]).is_not_distinct_from(
        tuple_(*(values[each] for each in _PROOF_IDENTITY))
    )
    is_stored = probe(subselect(record).where(record.c.subscriber_id == person.c.id, is_same))
    return subselect(given, *(value.label(name) for name, value in values.items())).where(~is_stored)


def _is_filled(array: Expression) -> ColumnElement[bool]:
    return array != constant("{}")
