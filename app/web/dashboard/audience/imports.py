"""Importing subscribers: the upload, the preview, the progress and the refused rows."""

import io
from collections.abc import AsyncIterator
from typing import IO
from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.fields import fields
from app.audience.tags import tags
from app.core.db.paging import Window
from app.core.errors import Conflict, Invalid
from app.core.text import spreadsheets
from app.imports import limits
from app.imports.files.decoding import ENCODINGS
from app.imports.jobs import jobs, previews
from app.imports.options import ImportOptions
from app.models.handles import Tenant
from app.models.imports import ImportJob, ImportStatus
from app.web.access import ONLY_PREPARES, needs
from app.web.dashboard.audience import import_choices
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Download, Redirect, View, path_in

_MAX_REFUSED_ROWS = 20


class ImportsController(Controller):
    path = "/imports"

    @get(opt=needs(Permission.EDIT_AUDIENCE))
    async def new(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render_form(tenant, Form())

    @post(
        opt=needs(Permission.EDIT_AUDIENCE, ONLY_PREPARES) | {"takes_upload": True},
        request_max_body_size=limits.MAX_REQUEST_BYTES,
    )
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            options = ImportOptions(tag=form.value("tag"), fire_triggers=bool(form.value("fire_triggers")))
            job = await jobs.create(tenant, *_read_upload(form), options)
            jobs.enqueue(tenant, job)
            return Redirect(path_in(tenant, "imports", job.id))
        return await _render_form(tenant, form)

    @post("/stored-fields", opt=needs(Permission.EDIT_AUDIENCE, ONLY_PREPARES))
    async def check_stored_fields(self, tenant: CurrentTenant) -> AnyResponse:
        try:
            return Redirect(path_in(tenant, "imports", (await jobs.check_stored_fields(tenant)).id))
        except Conflict as error:
            return Redirect(path_in(tenant, "imports"), str(error))

    @get("/{job_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def show(self, tenant: CurrentTenant, job_id: FromPath[UUID]) -> AnyResponse:
        return await _render_job(tenant, await tenant.get(ImportJob, job_id))

    @post("/{job_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, job_id: FromPath[UUID]) -> AnyResponse:
        """Takes the preview's form. A change to how the file is read is previewed again, even if sent to confirm."""
        job = await tenant.get(ImportJob, job_id, lock=True)
        with form:
            before = ImportOptions(**job.options)
            if (options := import_choices.read(form, before)) != before:
                await jobs.update(tenant, job_id, options)
            reviewed = form.value("confirmed")
            if reviewed and options.reads_like(before):
                await jobs.confirm(tenant, job_id, int(reviewed) if reviewed.isdecimal() else -1)
        return await _render_job(tenant, job, form)

    @post("/{job_id:uuid}/cancellation", opt=needs(Permission.EDIT_AUDIENCE))
    async def cancel(self, tenant: CurrentTenant, job_id: FromPath[UUID]) -> AnyResponse:
        job = await jobs.cancel(tenant, job_id)
        if job.confirmed_at or job.reads_stored_fields:
            return Redirect(path_in(tenant, "imports", job_id))
        return Redirect(path_in(tenant, "imports"), "The file was discarded, and nothing was imported.")

    @get("/{job_id:uuid}/errors", opt=needs(Permission.EDIT_AUDIENCE))
    async def errors(self, tenant: CurrentTenant, form: SubmittedForm, job_id: FromPath[UUID]) -> AnyResponse:
        job, skipped = await tenant.get(ImportJob, job_id), bool(form.value("skipped"))
        width = 4 if len(previews.get_mapping(job).parts) > 1 else 3

        async def report(reading: Tenant) -> AsyncIterator[bytes]:
            yield spreadsheets.render_csv([("line", "reason", "row", "sheet or file")[:width]])
            async for rows in jobs.stream_refused_rows(reading, job, skipped=skipped):
                lines = ((str(row.line), row.reason, row.content, row.part)[:width] for row in rows)
                yield spreadsheets.render_csv(lines)

        return Download(tenant, "shared-addresses.csv" if skipped else "refused-rows.csv", report)


def _read_upload(form: Form) -> tuple[str, IO[bytes]]:
    if form.value("kind") != "paste":
        upload = form.file("file")
        return upload.filename, upload.file
    if not form.value("pasted").strip():
        raise Invalid(pasted="Paste some addresses.")
    return "Pasted list", io.BytesIO(form.value("pasted").encode())


async def _render_form(tenant: Tenant, form: Form) -> View:
    return View(
        "audience/imports/new.html",
        fragment="_form.html",
        form=form,
        tags=await tags.list_tags(tenant),
        jobs=await jobs.list_recent(tenant),
        limits=limits,
    )


async def _render_job(tenant: Tenant, job: ImportJob, form: Form | None = None) -> View:
    options = ImportOptions(**job.options)
    refused, _ = await jobs.list_refused_rows(tenant, job, Window(limit=_MAX_REFUSED_ROWS))
    sharing, _ = await jobs.list_refused_rows(tenant, job, Window(limit=_MAX_REFUSED_ROWS), skipped=True)
    if not form or not form.errors:
        form = import_choices.to_form(options).with_refusal(form.refusal if form else None)
    return View(
        "audience/imports/show.html",
        fragment="_job.html",
        job=job,
        options=options,
        get_answer=import_choices.get_answer,
        form=form,
        mapping=previews.get_mapping(job),
        preview=previews.find_preview(job),
        refused=refused,
        sharing=sharing,
        sharing_count=await jobs.count_skipped_rows(tenant, job) if sharing else 0,
        list_questions=import_choices.list_questions,
        defined=await fields.list_by_key(tenant),
        tags=await tags.list_tags(tenant) if job.status is ImportStatus.PREVIEW else [],
        encodings=ENCODINGS,
    )
