from litestar import get

from app.console import directory, revenue
from app.core.db.paging import fetch_page
from app.maintenance import backlog
from app.web.platform.pages import Search, shown
from app.web.request_context import CurrentPlatform, SubmittedForm
from app.web.responses import AnyResponse


@get()
async def overview(platform: CurrentPlatform) -> AnyResponse:
    return shown(
        "overview",
        counts=await directory.counts(platform),
        revenue=await revenue.recurring(platform),
        drift=await revenue.drift(platform),
        troubled=await revenue.troubled(platform),
        queues=await backlog.measure(platform),
    )


@get("/users")
async def users(platform: CurrentPlatform, form: SubmittedForm) -> AnyResponse:
    found = await fetch_page(platform.db, directory.users(form.read(Search).q), form.value("page"))
    return shown("users", form=form, page=found, memberships=await directory.memberships(platform, found.rows))
