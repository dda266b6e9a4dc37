"""Imports: uploading a file, answering its questions, confirming it and reading its refused rows."""

from datetime import datetime
from typing import Annotated, Any
from uuid import UUID

import msgspec
from litestar import Controller, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter
from msgspec import UNSET, Struct, UnsetType

from app.accounts.permissions import Scope
from app.core.errors import Invalid
from app.imports import limits
from app.imports.consent.statuses import ColumnValues
from app.imports.jobs import jobs, previews
from app.imports.jobs.previews import MappedColumn
from app.imports.options import ImportOptions, Question
from app.imports.reader import Part
from app.models.imports import ImportJob, ImportStatus
from app.web.access import ONLY_PREPARES, needs
from app.web.api.bodies import UpdateBody
from app.web.api.parameters import CurrentWindow
from app.web.api.resources import Expandable, Listing
from app.web.request_context import AnyRequest, CurrentTenant


class Counts(Struct):
    created: int
    updated: int
    skipped: int
    refused: int


class StatusValue(Struct):
    value: str
    count: int
    status: str
    is_proposal: bool


class StatusColumn(Struct):
    heading: str
    values: list[StatusValue]


class Import(Expandable):
    id: str
    filename: str
    status: ImportStatus
    options: dict[str, Any]
    total_rows: int | None
    columns: list[MappedColumn]
    parts: list[Part]
    questions: list[Question]
    notices: list[str]
    expected: Counts | None
    result: Counts | None
    failure: str | None
    created_at: datetime
    confirmed_at: datetime | None
    completed_at: datetime | None
    status_columns: list[StatusColumn] | UnsetType = UNSET
    summary: str | UnsetType | None = UNSET


class RefusedRow(Struct):
    part: str
    line: int
    reason: str
    row: str


class OptionsChange(UpdateBody[ImportOptions]):
    pass


class ImportsController(Controller):
    path = "/imports"
    tags = ("Imports",)

    @get(opt=needs(Scope.READ_SUBSCRIBERS))
    async def index(self, tenant: CurrentTenant, window: CurrentWindow) -> Listing[Import]:
        """List imports."""
        found = await jobs.list_slice(tenant, window)
        return Listing([_serialize(row) for row in found.rows], found.total, found.cursor)

    @post(
        status_code=202,
        opt=needs(Scope.WRITE_SUBSCRIBERS, ONLY_PREPARES) | {"takes_upload": True},
        request_max_body_size=limits.MAX_REQUEST_BYTES,
    )
    async def create(
        self,
        request: AnyRequest,
        tenant: CurrentTenant,
        filename: FromQuery[str] = "",
        tag: Annotated[FromQuery[str], ImportOptions.limits()["tag"]] = "",
        options: Annotated[str, QueryParameter(description="As JSON, the body for changing an import.")] = "{}",
        confirm: Annotated[
            bool, QueryParameter(description="Stop at the preview only if a question holds up the import.")
        ] = False,
    ) -> Import:
        """Upload a file to import. The body is the file, or a multipart form with it as `file`. Poll the import
        until its status is no longer `reading` or `running`."""
        try:
            chosen = msgspec.json.decode(options, type=OptionsChange)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise Invalid(options=f"{str(error)[:300]}.") from None
        upload = request.scope["state"]["upload"]
        settings = chosen.to_input(base=ImportOptions(tag=tag))
        job = await jobs.create(tenant, filename or upload.filename, upload.file, settings, is_confirmed=confirm)
        jobs.enqueue(tenant, job)
        return _serialize(job)

    @post("/stored-fields", status_code=202, opt=needs(Scope.WRITE_SUBSCRIBERS, ONLY_PREPARES))
    async def check_stored_fields(self, tenant: CurrentTenant) -> Import:
        """Look for consent in stored fields. This is an import of the subscribers' own fields, which changes only
        statuses, and only once its questions are answered and it is confirmed. If it finds nothing, it is cancelled."""
        return _serialize(await jobs.check_stored_fields(tenant))

    @get("/{job_id:uuid}", opt=needs(Scope.READ_SUBSCRIBERS))
    async def show(self, tenant: CurrentTenant, job_id: FromPath[UUID]) -> Import:
        """Get an import. In the status `preview` it has `expected`, unless one of its `questions` holds it up."""
        return _serialize(await tenant.get(ImportJob, job_id))

    @route("/{job_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_SUBSCRIBERS, ONLY_PREPARES))
    async def update(self, tenant: CurrentTenant, job_id: FromPath[UUID], data: JSONBody[OptionsChange]) -> Import:
        """Change an import's options. This answers its questions, and has the file read again."""
        before = ImportOptions(**(await tenant.get(ImportJob, job_id, lock=True)).options)
        return _serialize(await jobs.update(tenant, job_id, data.to_input(base=before)))

    @post("/{job_id:uuid}/confirm", status_code=202, opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def confirm(self, tenant: CurrentTenant, job_id: FromPath[UUID]) -> Import:
        """Confirm an import. Rows whose consent is still in question are refused."""
        return _serialize(await jobs.confirm(tenant, job_id))

    @post("/{job_id:uuid}/cancel", status_code=200, opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def cancel(self, tenant: CurrentTenant, job_id: FromPath[UUID]) -> Import:
        """Cancel an import. Those imported so far stay."""
        return _serialize(await jobs.cancel(tenant, job_id))

    @get("/{job_id:uuid}/errors", opt=needs(Scope.READ_SUBSCRIBERS))
    async def errors(
        self,
        tenant: CurrentTenant,
        job_id: FromPath[UUID],
        window: CurrentWindow,
        skipped: Annotated[
            bool, QueryParameter(description="List those that name a second person on an address.")
        ] = False,
    ) -> Listing[RefusedRow]:
        """List an import's refused rows. They come in the order of the file."""
        job = await tenant.get(ImportJob, job_id)
        rows, cursor = await jobs.list_refused_rows(tenant, job, window, skipped=skipped)
        total = await jobs.count_skipped_rows(tenant, job) if skipped else job.error_count
        return Listing([RefusedRow(row.part, row.line, row.reason, row.content) for row in rows], total, cursor)


def _serialize(job: ImportJob) -> Import:
    mapping = previews.get_mapping(job)
    preview = previews.find_preview(job) if job.status is not ImportStatus.READING else None
    return Import.from_row(
        job,
        total_rows=job.total_count,
        columns=mapping.columns,
        parts=mapping.parts,
        questions=preview.questions if preview else [],
        expected=Counts(**preview.counts) if preview and preview.counts else None,
        result=Counts(**job.counts) if job.confirmed_at and job.status is not ImportStatus.READING else None,
        status_columns=list(map(_serialize_column, preview.status_columns if preview else ())),
        summary=" ".join(preview.summary) if preview and preview.summary else None,
    )


def _serialize_column(column: ColumnValues) -> StatusColumn:
    values = [StatusValue(each.value, each.count, each.status, each.is_open) for each in column.values]
    return StatusColumn(column.heading, values)
