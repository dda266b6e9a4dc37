"""Signup forms. A snippet on any site posts here, so there is no cookie and no CSRF token to check."""

from typing import Any
from uuid import UUID

from litestar import Controller, post, route
from litestar.params import FromPath

from app.audience.fields import fields
from app.core.errors import Invalid
from app.core.text import languages
from app.models.handles import Source
from app.readers import forms, signups
from app.readers.forms import Questions
from app.readers.signups import FormContext, Submission
from app.web.access import Access, needs
from app.web.forms import typed_fields
from app.web.forms.forms import Form
from app.web.public.reader_pages import ReaderSite, act_as, get_browser_language
from app.web.request_context import Current, RequestContext, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View

HONEYPOT = "website"


class SignupController(Controller):
    path = "/f/{form_id:uuid}"
    opt = needs(Access.BY_LINK)
    request_max_body_size = 200_000

    @route(http_method=["GET", "HEAD"])
    async def new(self, current: Current, form_id: FromPath[UUID]) -> AnyResponse:
        return await _render_form(*await _load_form(current, form_id), Form())

    @post(opt={"is_embedded": True})
    async def create(self, current: Current, form: SubmittedForm, form_id: FromPath[UUID]) -> AnyResponse:
        site, asked = await _load_form(current, form_id)
        with form:
            if not form.value(HONEYPOT):
                form_language = languages.best_match(form.value("lang"), site.language)
                context = FormContext(site.language, form_language, form.value("wording"))
                submission, values = _read(form, asked, _get_visitor_language(current, form))
                if not await signups.submit(site.tenant, asked, submission, values, context):
                    return Redirect(f"/f/{form_id}/thanks?done=nothing")
            return Redirect(asked.form.thank_you_url or f"/f/{form_id}/thanks")
        return await _render_form(site, asked, form)

    @route("/thanks", http_method=["GET", "HEAD"])
    async def thanks(self, current: Current, form: SubmittedForm, form_id: FromPath[UUID]) -> AnyResponse:
        site, asked = await _load_form(current, form_id)
        return await site.view("thanks", signup_form=asked.form, is_refused=form.value("done") == "nothing")


class ConfirmationController(Controller):
    path = "/c/{token:str}"
    opt = needs(Access.BY_LINK)

    @route(http_method=["GET", "HEAD", "POST"])
    async def confirm(self, current: Current, token: FromPath[str]) -> AnyResponse:
        tenant, signup = await signups.get_by_token(act_as(current, Source.FORM), token)
        site = ReaderSite.for_request(current, tenant, await signups.get_language(tenant, signup))
        if current.request.method == "POST":
            await signups.confirm(tenant, signup.id)
        if signup.confirmed_at:
            if not (own_link := await signups.find_reader_token(tenant, signup)):
                new_link_at = await signups.get_restart_path(current.platform, signup.organization_id, signup.form_id)
                return await site.view("used", new_link_at=new_link_at, form=Form())
            return await site.view("confirmed", token=own_link)
        topics = await signups.list_topics_once_confirmed(tenant, signup)
        return await site.view(
            "confirmation",
            signup=signup,
            details=signups.get_details(signup),
            topics=topics,
            not_resumed=await signups.list_topics_not_resumed(tenant, signup, topics),
            defined=await fields.list_by_key(tenant),
            token=token,
        )


def form_context(site: ReaderSite, asked: Questions) -> dict[str, Any]:
    return {
        "asked": asked,
        "built_in": forms.BUILT_IN,
        "wording": forms.get_consent_wording(site.tenant, asked.form, site.language),
    }


async def _load_form(current: RequestContext, form_id: UUID) -> tuple[ReaderSite, Questions]:
    tenant, signup_form = await signups.get_form(act_as(current, Source.FORM), form_id)
    return ReaderSite.for_request(current, tenant), await forms.get_questions(tenant, signup_form)


def _get_visitor_language(current: RequestContext, form: Form) -> str:
    """The language of whoever filled in the form. A program that names none writes numbers as English does."""
    return languages.best_match(form.value("lang"), get_browser_language(current.request))


def _read(form: Form, asked: Questions, language: str) -> tuple[Submission, dict[str, Any]]:
    """Reads the submission and its typed fields, and refuses with the errors of both at once."""
    errors: dict[str, str] = {}
    try:
        given = form.read(Submission)
    except Invalid as error:
        errors = error.errors
    try:
        values = typed_fields.read_from_reader(form, asked.fields, None, language)
    except Invalid as error:
        errors |= error.errors
    if errors:
        raise Invalid(**errors)
    return given, values


async def _render_form(site: ReaderSite, asked: Questions, form: Form) -> View:
    # Even with no thank-you address, as the team may enter one while this page is open.
    return await site.view("signup", may_lead_away=True, form=form, **form_context(site, asked))
