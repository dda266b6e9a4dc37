"""Adding or updating many subscribers in one request."""

import asyncio
from collections import Counter
from dataclasses import replace
from typing import Annotated, Any, Literal

import msgspec
from litestar import Controller, post
from litestar.params import JSONBody
from msgspec import Meta, Struct

from app import events
from app.accounts.permissions import Scope
from app.audience.fields import fields
from app.audience.subscribers import subscribers, upserts
from app.audience.subscribers.people import Person
from app.audience.tags import tag_references
from app.core.errors import Invalid
from app.models.audience import Status
from app.models.handles import Tenant
from app.models.segments import FieldDefinition
from app.web.access import needs
from app.web.api import problems
from app.web.api.audience.subscribers import NewSubscriber, merge_metadata
from app.web.api.bodies import Body
from app.web.api.problems import FieldError
from app.web.request_context import CurrentTenant

Outcome = Literal["created", "updated", "unchanged", "failed"]
_ERASED = "This person was erased, so a list cannot bring them back."


class BulkUpsert(Body):
    # Of any shape, so that a malformed row fails alone.
    subscribers: Annotated[list[Any], Meta(max_length=1_000)]
    fire_triggers: bool = False


class RowResult(Struct):
    index: int
    result: Outcome
    errors: list[FieldError]
    id: str | None = None
    email: str | None = None
    status: Status | None = None


class BulkResult(Struct):
    created: int
    updated: int
    unchanged: int
    failed: int
    results: list[RowResult]


class SubscriberBulkController(Controller):
    path = "/subscribers/bulk"
    tags = ("Subscribers",)

    @post(status_code=200, opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def upsert(self, tenant: CurrentTenant, data: JSONBody[BulkUpsert]) -> BulkResult:
        """Add or update up to 1,000 subscribers. Each row is like the body for adding one. As in an import, a bad
        row fails alone, no opt-out is undone, and triggers fire only if asked."""
        results = [RowResult(index, "failed", []) for index in range(len(data.subscribers))]
        people = await asyncio.to_thread(_parse_rows, data.subscribers, results, await fields.list_by_key(tenant))
        await _refuse_unknown_ids(tenant, people, results)
        as_import = replace(tenant, actor=replace(tenant.actor, fires_triggers=data.fire_triggers))
        done = await upserts.upsert(as_import, list(people.values()))
        stored = await subscribers.list_by_emails(tenant, [person.email for person in people.values()])
        seen = set()
        for position, (index, person) in enumerate(people.items()):
            result = results[index]
            refusal = done.refusals.get(position) or (person.email not in stored and _ERASED)
            if refusal:
                result.errors.append(FieldError(_row_path(index), refusal))
                continue
            row = stored[person.email]
            result.id, result.status = str(row.id), row.status
            if row.id in done.created:
                result.result = "updated" if row.id in seen else "created"
            else:
                result.result = "updated" if row.id in done.updated else "unchanged"
            seen.add(row.id)
        counts = Counter(result.result for result in results)
        events.audit(tenant, "organization.bulk_upserted", tenant.organization, counts=dict(counts))
        return BulkResult(counts["created"], counts["updated"], counts["unchanged"], counts["failed"], results)


def _parse_rows(rows: list[Any], results: list[RowResult], defined: dict[str, FieldDefinition]) -> dict[int, Person]:
    """The valid rows by their index. The errors of the others go into their results."""
    people = {}
    for row, result in zip(rows, results, strict=True):
        try:
            given = msgspec.convert(row, NewSubscriber)
            details = given.to_input(fields=given.fields or {})
            tags = tag_references.validate(given.tags or [], "tags")
            details.fields = fields.validate_values(defined, merge_metadata({}, details.fields, None), {})
        except msgspec.ValidationError as error:
            message, _, path = str(error).partition(" - at `$")
            result.errors.append(problems.parse_msgspec_error(message, path.rstrip("`"), *_row_path(result.index)))
        except Invalid as error:
            result.errors += problems.to_field_errors(error, *_row_path(result.index))
        else:
            result.email = details.email
            people[result.index] = Person(status=given.status or Status.ACTIVE, tags=tags, **vars(details))
    return people


async def _refuse_unknown_ids(tenant: Tenant, people: dict[int, Person], results: list[RowResult]) -> None:
    ids = {tag for person in people.values() for tag in person.tags if tag_references.is_id(tag)}
    found = await tag_references.find_matches(tenant, ids)
    for index, person in list(people.items()):
        if unknown := ids.intersection(person.tags) - found.keys():
            results[index].errors.append(FieldError([*_row_path(index), "tags"], f"There is no tag {min(unknown)}."))
            del people[index]


def _row_path(index: int) -> list[str | int]:
    return ["body", "subscribers", index]
