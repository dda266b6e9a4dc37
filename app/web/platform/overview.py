from litestar import get

from app.console import directory, revenue
from app.core.db.paging import page_of
from app.maintenance import backlog
from app.web.platform.pages import Search, shown
from app.web.request_context import SentForm, ThePlatform
from app.web.responses import Answer


@get()
async def overview(platform: ThePlatform) -> Answer:
    return shown(
        "overview",
        counts=await directory.counts(platform),
        revenue=await revenue.recurring(platform),
        drift=await revenue.drift(platform),
        troubled=await revenue.troubled(platform),
        queues=await backlog.measure(platform),
    )


@get("/users")
async def users(platform: ThePlatform, form: SentForm) -> Answer:
    found = await page_of(platform.db, directory.users(form.read(Search).q), form.value("page"))
    return shown("users", form=form, page=found, memberships=await directory.memberships(platform, found.rows))
