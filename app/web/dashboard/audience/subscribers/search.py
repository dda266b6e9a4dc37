"""The list of subscribers: searching, counting and exporting it."""

from typing import Annotated, Any

from litestar import Controller, get

from app.accounts.permissions import Permission
from app.audience.segments import segments
from app.audience.subscribers import export, listing, notes, subscribers
from app.audience.subscribers.export import ExportFormat
from app.audience.subscribers.listing import Filter
from app.audience.tags import tags
from app.core import clock
from app.core.db.paging import Page
from app.core.inputs import Input, one_of
from app.models.handles import Tenant
from app.web.access import needs
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Download, View

_MAX_NOTES = 100


class ExportOptions(Input):
    format: Annotated[ExportFormat, one_of(ExportFormat)] = ExportFormat.CSV


class SubscriberListController(Controller):
    path = "/subscribers"

    @get(opt=needs(Permission.VIEW_AUDIENCE))
    async def index(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        wanted, page = None, Page[Any]([], None, None)
        with form:
            wanted = form.read(Filter)
            page = await (await listing.build_query(tenant, wanted)).list_page(tenant, form.value("page"))
        return View(
            "audience/subscribers/index.html",
            fragment="_list.html",
            form=form,
            wanted=wanted,
            page=page,
            tags=await tags.list_tags(tenant),
            segments=await segments.list_segments(tenant),
            tags_of=await subscribers.list_tags(tenant, page.rows),
        )

    @get("/count", opt=needs(Permission.VIEW_AUDIENCE))
    async def count(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        matching = await listing.build_query(tenant, form.read(Filter))
        return View("audience/subscribers/_count.html", count=await matching.count(tenant))

    @get("/matching-notes", opt=needs(Permission.VIEW_AUDIENCE))
    async def matching_notes(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        """Counts the notes that match the search. It loads after the list, as it reads every note."""
        words = form.read(Filter).q
        count = await notes.count(tenant, notes.Filter(search=words), _MAX_NOTES) if words else 0
        return View("audience/subscribers/_matching_notes.html", words=words, count=count, most=_MAX_NOTES)

    @get("/export", opt=needs(Permission.EXPORT_AUDIENCE))
    async def export(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        wanted, kind = form.read(Filter), form.read(ExportOptions).format
        await listing.build_query(tenant, wanted)  # Refuses a deleted segment before the download begins.
        export.audit(tenant, wanted, kind)
        return Download(tenant, export_filename(tenant, kind), export.stream, wanted, kind)


def export_filename(tenant: Tenant, kind: str) -> str:
    return f"{tenant.organization.slug}-subscribers-{clock.now():%Y-%m-%d}.{kind}"
