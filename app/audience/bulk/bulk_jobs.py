"""Work on many subscribers, as jobs. A job stores the ids of the people who were confirmed, and touches no others."""

from collections.abc import AsyncIterator
from dataclasses import field, replace
from datetime import timedelta
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import ColumnElement, Integer, Select, cast, delete, func, insert, literal, or_, select
from sqlalchemy.dialects.postgresql import ARRAY

from app import events
from app.audience.bulk import headcount
from app.audience.bulk.headcount import Headcount
from app.audience.fields.field_conversion import Notation
from app.audience.subscribers import export, listing
from app.audience.subscribers.export import ExportFormat
from app.audience.subscribers.listing import Filter, SubscriberQuery
from app.audience.tags import tags
from app.core import clock
from app.core.db.paging import Page, fetch_page
from app.core.db.queue import Job
from app.core.errors import Conflict, Invalid, NotFound
from app.core.inputs import Input, one_of, optional_reference, references
from app.models.audience import Subscriber
from app.models.bulk import BulkAction, BulkBatch, BulkJob, BulkStatus
from app.models.handles import Handle, Platform, Tenant
from app.models.segments import FieldDefinition

BATCH_SIZE = 2_000
EXPORTS_KEPT = timedelta(hours=24)


class Selection(Input):
    """The rows that were ticked, or everyone who matches the list's filter except those who were unticked."""

    ids: Annotated[list[UUID], references] = field(default_factory=list)
    everyone: bool = False
    except_ids: Annotated[list[UUID], references] = field(default_factory=list)


class BulkRequest(Input):
    action: Annotated[BulkAction, one_of(BulkAction)]
    tag_id: Annotated[UUID | None, optional_reference] = None
    format: Annotated[ExportFormat, one_of(ExportFormat)] = ExportFormat.CSV
    fires_triggers: bool = False
    # Those whom the confirmation page counted.
    counted: Annotated[Headcount | None, headcount.parse] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.action is BulkAction.CONVERT:
            raise Invalid(action="Choose one of the options.")


def select_by_ids(ids: list[UUID]) -> Select[Subscriber]:
    return select(Subscriber).where(Subscriber.id == func.any(_array(ids)))


async def build_query(tenant: Tenant, selection: Selection, wanted: Filter) -> SubscriberQuery:
    if not selection.everyone:
        return SubscriberQuery(select_by_ids(selection.ids))
    matching = await listing.build_query(tenant, wanted)
    return replace(matching, query=matching.query.where(Subscriber.id != func.all(_array(selection.except_ids))))


async def start(tenant: Tenant, request: BulkRequest, selection: Selection, wanted: Filter) -> BulkJob:
    """Starts a job on the people who were counted. Newer ones are left out, and any other difference is refused."""
    details: dict[str, Any] = {"subject_name": ""}
    if request.action in (BulkAction.TAG, BulkAction.UNTAG):
        if not request.tag_id:
            raise Invalid(tag_id="Choose a tag.")
        [tag] = await tags.get_many(tenant, [request.tag_id], field="tag_id")
        details = {"subject_id": tag.id, "subject_name": tag.label}
    elif request.action is BulkAction.EXPORT:
        details["export_format"] = request.format
    starter = replace(tenant, actor=replace(tenant.actor, fires_triggers=request.fires_triggers))
    people = (await build_query(tenant, selection, wanted)).query
    if request.counted:
        people = people.where(Subscriber.id <= request.counted.newest)
    job = await _create(starter, request.action, people, **details)
    if not job:
        raise Conflict("Nothing was done. Those who were selected have been deleted, or no longer match the filter.")
    if request.counted and await _count_stored(tenant, job) != request.counted:
        raise Conflict("Nothing was done, as the selection has changed since it was counted. Check it again.")
    which = {"filter": wanted.for_audit()} if selection.everyone else {}
    events.audit(tenant, f"bulk_job.{job.action}", job, subscribers=job.total_count, **details, **which)
    return job


async def convert(tenant: Tenant, definition: FieldDefinition, notation: Notation) -> BulkJob | None:
    """Starts a job that converts a field's stored values to its type. Returns None if nobody has one."""
    holders = select(Subscriber).where(Subscriber.fields.has_key(definition.key))
    details = {"subject_id": definition.id, "subject_name": definition.label, "notation": vars(notation)}
    return await _create(tenant, BulkAction.CONVERT, holders, **details)


async def cancel(tenant: Tenant, job_id: UUID) -> BulkJob:
    """Stops a job. What it has done stays done."""
    job = await tenant.get(BulkJob, job_id, lock=True)
    if not job.is_over:
        await finish(tenant, job, BulkStatus.CANCELLED)
        events.audit(tenant, "bulk_job.cancelled", job, done=job.done_count)
    return job


async def finish(tenant: Tenant, job: BulkJob, status: BulkStatus, failure: str | None = None) -> None:
    job.status, job.failure, job.completed_at = status, failure, clock.now()
    if not has_download(job):
        await tenant.db.execute(delete(BulkBatch).filter_by(bulk_job_id=job.id))


async def list_page(tenant: Tenant, cursor: str | None) -> Page[BulkJob]:
    return await fetch_page(tenant.db, select(BulkJob), cursor)


def has_download(job: BulkJob) -> bool:
    is_fresh = job.completed_at is not None and job.completed_at > clock.now() - EXPORTS_KEPT
    return job.action is BulkAction.EXPORT and job.status is BulkStatus.COMPLETED and is_fresh


async def download(tenant: Tenant, job: BulkJob) -> AsyncIterator[bytes]:
    kind = ExportFormat(job.export_format or "")
    yield export.render_header(kind)
    positions = select(BulkBatch.position).filter_by(bulk_job_id=job.id).order_by(BulkBatch.position)
    for position in list(await tenant.db.scalars(positions)):
        if not (batch := await tenant.db.scalar(select(BulkBatch).filter_by(bulk_job_id=job.id, position=position))):
            raise NotFound  # It expired just now. The download must break, and not look whole.
        yield batch.content or (await export.render_batch(tenant, select_by_ids(batch.subscriber_ids), kind))[0]


async def enqueue_abandoned(platform: Platform) -> None:
    is_free = or_(BulkJob.leased_until.is_(None), BulkJob.leased_until < clock.now())
    for job in await platform.db.scalars(select(BulkJob).filter_by(status=BulkStatus.RUNNING).where(is_free)):
        _enqueue(platform, job)


async def purge_old_exports(platform: Platform) -> None:
    old = select(BulkJob.id).where(BulkJob.completed_at < clock.now() - EXPORTS_KEPT)
    await platform.db.execute(delete(BulkBatch).where(BulkBatch.bulk_job_id.in_(old)))


async def _create(tenant: Tenant, action: BulkAction, people: Select[Subscriber], **details: Any) -> BulkJob | None:
    job = BulkJob(action=action, status=BulkStatus.RUNNING, started_by=tenant.actor.to_json(), **details)
    await tenant.add(job)
    place = func.row_number().over(order_by=(Subscriber.created_at, Subscriber.id)) - 1
    placed = people.with_only_columns(Subscriber.id, cast(place, Integer).label("place")).subquery()
    batches = select(
        literal(job.organization_id), literal(job.id), func.min(placed.c.place), func.array_agg(placed.c.id)
    ).group_by(placed.c.place // BATCH_SIZE)
    columns = ["organization_id", "bulk_job_id", "position", "subscriber_ids"]
    adding = insert(BulkBatch).from_select(columns, batches, include_defaults=False)
    job.total_count = sum(await tenant.db.scalars(adding.returning(func.cardinality(BulkBatch.subscriber_ids))))
    if not job.total_count:
        await tenant.db.delete(job)
        return None
    _enqueue(tenant, job)
    return job


async def _count_stored(tenant: Tenant, job: BulkJob) -> Headcount:
    """Counts the ids that the job has stored, so that nobody can slip in between the check and the work."""
    stored = select(func.unnest(BulkBatch.subscriber_ids).label("id")).where(BulkBatch.bulk_job_id == job.id).subquery()
    return await headcount.take(tenant, select(stored), stored.c.id)


def _array(ids: list[UUID]) -> ColumnElement[Any]:
    return literal(ids, ARRAY(Subscriber.id.type))


def _enqueue(handle: Handle, job: BulkJob) -> None:
    handle.transaction.enqueue(Job.RUN_BULK_JOB, organization_id=job.organization_id, job_id=job.id)
