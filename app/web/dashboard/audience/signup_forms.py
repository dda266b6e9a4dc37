"""Signup forms: editing one beside its preview, and its snippet."""

from typing import Any
from uuid import UUID, uuid4

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.fields import fields
from app.audience.preferences import appearance
from app.audience.tags import tags
from app.core.text.words import quoted
from app.models.handles import Tenant
from app.models.readers import SignupForm
from app.readers import forms, mails
from app.readers.forms import FormDetails
from app.web.access import CHANGES_NOTHING, needs
from app.web.forms.forms import Form
from app.web.public.reader_pages import ReaderSite
from app.web.public.signups import form_context
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class SignupFormsController(Controller):
    path = "/forms"
    opt = needs(Permission.EDIT_AUDIENCE)

    @get()
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        found, waiting = await forms.list_forms(tenant), await forms.count_unconfirmed(tenant)
        return View("audience/signup_forms/index.html", forms=found, waiting=waiting)

    @get("/new")
    async def new(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render_form(tenant, Form(asks=["first_name"], is_double_opt_in=True, is_open=True))

    @post()
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        return await _save(tenant, form, None)

    @post("/preview", opt=needs(Permission.EDIT_AUDIENCE, CHANGES_NOTHING))
    async def preview(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        details = form.read(FormDetails, name="Preview", thank_you_url="", is_open=True)
        draft = forms.apply_details(SignupForm(id=uuid4(), wordings=[]), details)
        return View("audience/signup_forms/_redrawn.html", form=Form(), **await _load_preview(tenant, draft))

    @get("/{form_id:uuid}")
    async def show(self, tenant: CurrentTenant, form_id: FromPath[UUID]) -> AnyResponse:
        signup_form = await tenant.get(SignupForm, form_id)
        waiting = (await forms.count_unconfirmed(tenant)).get(form_id, 0)
        url = f"{tenant.settings.base_url}/f/{form_id}"
        context = await _load_preview(tenant, signup_form)
        context |= {"signup_form": signup_form, "waiting": waiting}
        return View("audience/signup_forms/show.html", url=url, form=Form(), **context)

    @get("/{form_id:uuid}/edit")
    async def edit(self, tenant: CurrentTenant, form_id: FromPath[UUID]) -> AnyResponse:
        signup_form = await tenant.get(SignupForm, form_id)
        return await _render_form(tenant, Form.from_row(FormDetails, signup_form), signup_form)

    @post("/{form_id:uuid}")
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, form_id: FromPath[UUID]) -> AnyResponse:
        return await _save(tenant, form, await tenant.get(SignupForm, form_id, lock=True))

    @delete("/{form_id:uuid}", status_code=200)
    async def destroy(self, tenant: CurrentTenant, form_id: FromPath[UUID]) -> AnyResponse:
        signup_form = await tenant.get(SignupForm, form_id)
        await forms.delete(tenant, signup_form)
        return Redirect(path_in(tenant, "forms"), f"{quoted(signup_form.name)} was deleted.")


async def _save(tenant: Tenant, form: Form, signup_form: SignupForm | None) -> AnyResponse:
    with form:
        if signup_form:
            form.merge(Form.from_row(FormDetails, signup_form))
        saved = await forms.save(tenant, signup_form, form.read(FormDetails))
        copy_again = " If it is on your site, copy the snippet again." if signup_form else ""
        return Redirect(path_in(tenant, "forms", saved.id), f"{quoted(saved.name)} was saved.{copy_again}")
    return await _render_form(tenant, form, signup_form)


async def _load_preview(tenant: Tenant, signup_form: SignupForm) -> dict[str, Any]:
    site = ReaderSite(tenant, tenant.organization.locale)
    context = form_context(site, await forms.get_questions(tenant, signup_form))
    unfilled = await forms.list_unfilled_variables(tenant, signup_form)
    return context | {"look": await appearance.get_settings(tenant), "language": site.language, "unfilled": unfilled}


async def _render_form(tenant: Tenant, form: Form, signup_form: SignupForm | None = None) -> View:
    typed = {f"metadata.{key}": each.label for key, each in (await fields.list_by_key(tenant)).items()}
    language = tenant.organization.locale
    return View(
        "audience/signup_forms/edit.html",
        fragment="_form.html",
        form=form,
        signup_form=signup_form,
        askable=forms.BUILT_IN | typed,
        tags=await tags.list_tags(tenant),
        usual_mail=mails.CONFIRMATION.content(language),
        usual_wording=forms.get_consent_wording(tenant, SignupForm(wordings=[""]), language),
    )
