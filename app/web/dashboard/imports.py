from collections.abc import AsyncIterator
from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience import tags
from app.core import spreadsheets
from app.imports import jobs
from app.models.handles import Tenant
from app.models.imports import ImportJob
from app.web.access import needs
from app.web.forms import Form
from app.web.responses import Answer, Download, GoTo, View, path_in
from app.web.visit import SentForm, ThisTenant

_SHOWN_REFUSALS = 20
_ROOM_FOR_THE_FORM = 100_000


class ImportsController(Controller):
    path = "/imports"

    @get(opt=needs(Permission.EDIT_AUDIENCE))
    async def new(self, tenant: ThisTenant) -> Answer:
        return await _form_page(tenant, Form())

    @post(
        opt=needs(Permission.EDIT_AUDIENCE) | {"takes_upload": True},
        request_max_body_size=jobs.MAX_BYTES + _ROOM_FOR_THE_FORM,
    )
    async def create(self, tenant: ThisTenant, form: SentForm) -> Answer:
        with form:
            options, upload = form.read(jobs.ImportOptions), form.file("file")
            job = await jobs.create(tenant, upload.filename, upload.file, options)
            jobs.run_in_background(tenant, job)
            return GoTo(path_in(tenant, "imports", job.id))
        return await _form_page(tenant, form)

    @get("/{job_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def show(self, tenant: ThisTenant, job_id: FromPath[UUID]) -> Answer:
        job = await tenant.get(ImportJob, job_id)
        refused = [row async for rows in jobs.refused_rows(tenant, job, _SHOWN_REFUSALS) for row in rows]
        return View("imports/show.html", fragment="imports/_progress.html", job=job, refused=refused)

    @get("/{job_id:uuid}/errors", opt=needs(Permission.EDIT_AUDIENCE))
    async def errors(self, tenant: ThisTenant, job_id: FromPath[UUID]) -> Answer:
        job = await tenant.get(ImportJob, job_id)

        async def report(reading: Tenant) -> AsyncIterator[bytes]:
            yield spreadsheets.as_csv([("line", "reason", "row")])
            async for rows in jobs.refused_rows(reading, job):
                yield spreadsheets.as_csv((str(row.line), row.reason, row.content) for row in rows)

        return Download(tenant, "import-errors.csv", report)


async def _form_page(tenant: Tenant, form: Form) -> View:
    return View(
        "imports/new.html",
        fragment="imports/_form.html",
        form=form,
        tags=await tags.every(tenant),
        jobs=await jobs.recent(tenant),
        max_bytes=jobs.MAX_BYTES,
    )
