"""Bulk jobs on the selected subscribers: the confirmation, the progress and an export's file."""

from uuid import UUID

from litestar import Controller, get, post, route
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.bulk import bulk_jobs, headcount
from app.audience.bulk.bulk_jobs import BulkRequest, Selection
from app.audience.subscribers.listing import Filter
from app.audience.tags import tags
from app.core.errors import Conflict, Forbidden
from app.models.audience import Subscriber
from app.models.bulk import BulkAction, BulkJob
from app.models.handles import Tenant
from app.web.access import CHANGES_NOTHING, needs
from app.web.dashboard.audience.subscribers.search import export_filename
from app.web.forms.forms import Form
from app.web.request_context import Current, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Download, Redirect, View, path_in

_SAMPLE_SIZE = 5


class BulkJobsController(Controller):
    path = "/bulk-jobs"

    @get(opt=needs(Permission.VIEW_AUDIENCE))
    async def index(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        return View("audience/bulk_jobs/index.html", page=await bulk_jobs.list_page(tenant, form.value("page")))

    @route("/new", http_method=["GET", "POST"], opt=needs(Permission.EDIT_AUDIENCE, unaudited=CHANGES_NOTHING))
    async def new(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        """The confirmation page. A selection that is too long for a URL comes by POST."""
        return await _render_form(tenant, form) if form.value("action") else Redirect(path_in(tenant, "subscribers"))

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, current: Current, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        if form.value("action") == BulkAction.EXPORT and not current.can(Permission.EXPORT_AUDIENCE):
            raise Forbidden("Only owners and admins can export subscribers.")
        with form:
            job = await bulk_jobs.start(tenant, form.read(BulkRequest), form.read(Selection), form.read(Filter))
            return Redirect(path_in(tenant, "bulk-jobs", job.id))
        return await _render_form(tenant, form)

    @get("/{bulk_job_id:uuid}", opt=needs(Permission.VIEW_AUDIENCE))
    async def show(self, tenant: CurrentTenant, bulk_job_id: FromPath[UUID]) -> AnyResponse:
        return _render_job(await tenant.get(BulkJob, bulk_job_id))

    @post("/{bulk_job_id:uuid}/cancellation", opt=needs(Permission.EDIT_AUDIENCE))
    async def cancel(self, tenant: CurrentTenant, bulk_job_id: FromPath[UUID]) -> AnyResponse:
        return _render_job(await bulk_jobs.cancel(tenant, bulk_job_id))

    @get("/{bulk_job_id:uuid}/file", opt=needs(Permission.EXPORT_AUDIENCE))
    async def file(self, tenant: CurrentTenant, bulk_job_id: FromPath[UUID]) -> AnyResponse:
        job = await tenant.get(BulkJob, bulk_job_id)
        if not bulk_jobs.has_download(job):
            raise Conflict("This job has no file. An export is kept for 24 hours.")
        filename = export_filename(tenant, job.export_format or "")
        return Download(tenant, filename, bulk_jobs.download, job)


async def _render_form(tenant: Tenant, form: Form) -> View:
    action = BulkRequest(action=form.value("action")).action  # type: ignore[arg-type]
    people = await bulk_jobs.build_query(tenant, form.read(Selection), form.read(Filter))
    return View(
        "audience/bulk_jobs/new.html",
        fragment="_form.html",
        form=form,
        action=action,
        headcount=await headcount.take(tenant, people.query, Subscriber.id),
        sample=(await people.list_page(tenant, None, _SAMPLE_SIZE)).rows,
        tags=await tags.list_tags(tenant),
    )


def _render_job(job: BulkJob) -> View:
    has_download = bulk_jobs.has_download(job)
    return View("audience/bulk_jobs/show.html", fragment="_progress.html", job=job, has_download=has_download)
