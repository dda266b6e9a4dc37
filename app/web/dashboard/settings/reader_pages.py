"""The look of the readers' pages, edited beside a preview."""

from litestar import Controller, delete, get, post

from app.accounts.permissions import Permission
from app.audience.preferences import appearance, preferences
from app.audience.preferences.appearance import Appearance
from app.audience.preferences.preferences import Reader
from app.audience.tags import tags
from app.mail.links import links
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.readers import ReaderSettings
from app.web.access import CHANGES_NOTHING, needs
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class ReaderPagesController(Controller):
    path = "/reader-pages"
    opt = needs(Permission.MANAGE_ORGANIZATION)

    @get()
    async def edit(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render(tenant, Form.from_row(Appearance, await appearance.get_settings(tenant)), "_form.html")

    @post()
    async def update(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        await tenant.lock_organization()
        with form:
            form.merge(Form.from_row(Appearance, await appearance.get_settings(tenant)))
            await appearance.update(tenant, form.read(Appearance))
            return Redirect(path_in(tenant, "reader-pages"), "Saved.")
        return await _render(tenant, form, "_form.html")

    @post("/logo")
    async def upload_logo(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            await appearance.set_logo(tenant, form.file("logo").file)
        return await _render(tenant, form, "_logo.html")

    @delete("/logo", status_code=200)
    async def remove_logo(self, tenant: CurrentTenant) -> AnyResponse:
        await appearance.set_logo(tenant, None)
        return await _render(tenant, Form(), "_logo.html")

    @post("/preview", opt=needs(Permission.MANAGE_ORGANIZATION, CHANGES_NOTHING))
    async def preview(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        look = ReaderSettings(logo_id=(await appearance.get_settings(tenant)).logo_id, **vars(form.read(Appearance)))
        topics = await tags.list_topics(tenant)
        return View(
            "settings/reader_pages/_preview.html",
            look=look,
            language=tenant.organization.locale,
            reader=Reader(tenant, "alex@example.com", Subscriber()),
            topics=preferences.group_by_category(topics, topics[::2]),
            token=links.PREVIEW_TOKEN,
            form=Form(),
            done="",
        )


async def _render(tenant: Tenant, form: Form, fragment: str) -> View:
    stored, base_url = await appearance.get_settings(tenant), tenant.settings.base_url
    return View("settings/reader_pages/edit.html", fragment=fragment, form=form, stored=stored, base_url=base_url)
