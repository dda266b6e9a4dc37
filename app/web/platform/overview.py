"""The console's overview of the installation, and its list of users."""

from litestar import get

from app.console import directory, revenue
from app.core.db.paging import fetch_page
from app.maintenance import backlog
from app.web.platform.pages import Search, view
from app.web.request_context import CurrentPlatform, SubmittedForm
from app.web.responses import AnyResponse


@get()
async def overview(platform: CurrentPlatform) -> AnyResponse:
    return view(
        "overview",
        counts=await directory.count_organizations_and_users(platform),
        revenue=await revenue.get_recurring(platform),
        drift=await revenue.list_drift_repairs(platform),
        troubled=await revenue.list_troubled_customers(platform),
        queues=await backlog.measure(platform),
    )


@get("/users")
async def users(platform: CurrentPlatform, form: SubmittedForm) -> AnyResponse:
    found = await fetch_page(platform.db, directory.select_users(form.read(Search).q), form.value("page"))
    return view("users", form=form, page=found, memberships=await directory.list_memberships(platform, found.rows))
