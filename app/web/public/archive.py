"""Campaigns in a browser, and the pictures that readers' pages show."""

from uuid import UUID

from litestar import Controller, Response, route
from litestar.params import FromPath
from sqlalchemy.orm import undefer

from app.campaigns import archive, web_view
from app.core.errors import NotFound
from app.models.readers import Image
from app.web.access import Access, needs
from app.web.public.reader_pages import ReaderSite, load_site
from app.web.public.tracking import is_by_machine
from app.web.request_context import Current, SubmittedForm
from app.web.responses import AnyResponse, View


@route("/v/{campaign_token:str}/{token:str}", http_method=["GET", "HEAD"], opt=needs(Access.BY_LINK))
async def view_in_browser(current: Current, campaign_token: FromPath[str], token: FromPath[str]) -> AnyResponse:
    copy = await web_view.render(current.platform, campaign_token, token, is_machine=is_by_machine(current.request))
    site, mail = ReaderSite.for_request(current, copy.tenant, copy.locale), copy.mail
    return await site.view("mail", subject=mail.subject, mail_html="".join(mail.html), token=token, entry=None)


@route("/i/{image_id:uuid}", http_method=["GET", "HEAD"], opt=needs(Access.BY_LINK))
async def image(current: Current, image_id: FromPath[UUID]) -> AnyResponse:
    if not (found := await current.platform.db.get(Image, image_id, options=[undefer(Image.content)])):
        raise NotFound
    headers = {"Cache-Control": "max-age=31536000, immutable"}
    return Response(found.content, media_type=found.media_type, headers=headers)


class ArchiveController(Controller):
    path = "/archive/{org:str}"
    opt = needs(Access.BY_LINK)

    @route(http_method=["GET", "HEAD"])
    async def index(self, current: Current, form: SubmittedForm, org: FromPath[str]) -> AnyResponse:
        site = await load_site(current, org)
        return _make_public(await site.view("archive", page=await archive.list_page(site.tenant, form.value("page"))))

    @route("/feed.xml", http_method=["GET", "HEAD"])
    async def feed(self, current: Current, org: FromPath[str]) -> AnyResponse:
        tenant = (await load_site(current, org)).tenant
        entries = (await archive.list_page(tenant, None, with_content=True)).rows
        home = f"{tenant.settings.base_url}/archive/{org}"
        view = View("readers/feed.xml", organization=tenant.organization, entries=entries, home=home)
        view.media_type = "application/atom+xml"
        return _make_public(view)

    @route("/{campaign_id:uuid}", http_method=["GET", "HEAD"])
    async def show(self, current: Current, org: FromPath[str], campaign_id: FromPath[UUID]) -> AnyResponse:
        site = await load_site(current, org)
        entry = await archive.get_entry(site.tenant, campaign_id)
        view = await site.view("mail", subject=entry.subject, mail_html=entry.html, token=None, entry=entry)
        return _make_public(view)


def _make_public(view: View) -> View:
    view.headers |= {"X-Robots-Tag": "all", "Cache-Control": "max-age=60", "Vary": "Accept-Language"}
    return view
