"""Signup forms, as the team makes them."""

import asyncio
import re
from dataclasses import dataclass, field
from typing import Annotated
from uuid import UUID

from sqlalchemy import func, select

from app import events
from app.audience.fields import fields
from app.audience.tags import tags
from app.campaigns.templates import templates
from app.core import clock
from app.core.errors import Invalid
from app.core.inputs import BadValue, Change, Input, line, references, text
from app.core.text.languages import N_, translate
from app.mail.rendering import proofreading
from app.mail.rendering.content import Content
from app.mail.rendering.rendering import Rendered
from app.models.audience import Tag
from app.models.handles import Tenant
from app.models.mail import Format
from app.models.readers import Signup, SignupForm
from app.models.segments import FieldDefinition
from app.readers import mails

MAX_FORMS = 100
BUILT_IN = {"first_name": N_("First name"), "last_name": N_("Last name"), "message": N_("Your message")}
_DEFAULT_WORDING = N_("By subscribing, you agree to get email from %(organization)s. You can unsubscribe at any time.")
_WEB_ADDRESS = re.compile(r"https?://[A-Za-z0-9.-]+(:[0-9]{1,5})?([/?#][!-~]*)?")
_SAMPLE_PATH = "/c/preview"


def _web_address(value: str) -> str:
    value = line(2_000)(value)
    if value and not _WEB_ADDRESS.fullmatch(value):
        raise BadValue("Enter a whole address like https://example.com/thanks, without spaces or accents.")
    return value


class FormDetails(Input):
    """A form's settings. An empty text stands for Postwren's default, in the reader's language."""

    name: Annotated[str, line(100, required=True)]
    title: Annotated[str, line(100)] = ""
    introduction: Annotated[str, text(1_000)] = ""
    asks: list[str] = field(default_factory=list)
    offered: Annotated[list[UUID], references] = field(default_factory=list)
    applied: Annotated[list[UUID], references] = field(default_factory=list)
    wording: Annotated[str, text(2_000)] = ""
    is_double_opt_in: bool = True
    confirmation_subject: Annotated[str, line(300)] = ""
    confirmation_body: Annotated[str, text(20_000)] = ""
    thank_you_text: Annotated[str, text(1_000)] = ""
    thank_you_url: Annotated[str, _web_address] = ""
    is_open: bool = True


@dataclass(frozen=True)
class Questions:
    """What a form shows now. A topic that became private, or a field that was deleted, has dropped out."""

    form: SignupForm
    fields: list[FieldDefinition]
    offered: list[Tag]
    applied: list[Tag]


async def list_forms(tenant: Tenant) -> list[SignupForm]:
    return await tenant.list_rows(SignupForm, order_by=SignupForm.created_at)


async def count_unconfirmed(tenant: Tenant) -> dict[UUID | None, int]:
    waiting = select(Signup.form_id, func.count(Signup.email.distinct())).filter_by(confirmed_at=None)
    counts = await tenant.db.execute(waiting.where(Signup.expires_at > clock.now()).group_by(Signup.form_id))
    return {row[0]: row[1] for row in counts}


async def get_questions(tenant: Tenant, form: SignupForm) -> Questions:
    asked = [each for key, each in (await fields.list_by_key(tenant)).items() if f"metadata.{key}" in form.asks]
    known = await tags.list_tags(tenant)
    offered = [tag for tag in known if str(tag.id) in form.offered and tag.is_topic]
    return Questions(form, asked, offered, [tag for tag in known if str(tag.id) in form.applied])


async def save(tenant: Tenant, form: SignupForm | None, details: FormDetails) -> SignupForm:
    await _validate(tenant, details)
    if not form and await tenant.count(SignupForm) >= MAX_FORMS:
        raise Invalid(name=f"An organization can have {MAX_FORMS} forms. Delete one first.")
    before = {name: getattr(form, name) for name in vars(details)} if form else {}
    saved = await tenant.add(apply_details(form or SignupForm(wordings=[]), details))
    changes = {name: Change(was, getattr(saved, name)) for name, was in before.items() if was != getattr(saved, name)}
    events.audit(tenant, "form.updated" if form else "form.created", saved, **{"name": saved.name} | changes)
    return saved


def apply_details(form: SignupForm, details: FormDetails) -> SignupForm:
    """Copies the details to the form. A changed consent wording becomes a new version, and the old ones stay."""
    values = vars(details) | {name: list(map(str, getattr(details, name))) for name in ("offered", "applied")}
    if [values.pop("wording")] != form.wordings[-1:]:
        form.wordings = [*form.wordings, details.wording]
    for name, value in values.items():
        setattr(form, name, value)
    return form


async def delete(tenant: Tenant, form: SignupForm) -> None:
    """Deletes the form. Signups that wait for confirmation can still be confirmed."""
    events.audit(tenant, "form.deleted", form, name=form.name)
    await tenant.db.delete(form)


def get_consent_wording(tenant: Tenant, form: SignupForm, language: str, version: int | None = None) -> str:
    own = form.wordings[version - 1] if version else form.wording
    return own or translate(language, _DEFAULT_WORDING, organization=tenant.organization.name)


def get_confirmation_mail(source: SignupForm | FormDetails, language: str) -> Content:
    default = mails.CONFIRMATION.content(language)
    subject, body = source.confirmation_subject or default.subject, source.confirmation_body or default.body
    return Content(subject, body, Format.MARKDOWN)


async def list_unfilled_variables(tenant: Tenant, source: SignupForm | FormDetails) -> list[str]:
    """The variables that the confirmation mail would print as nothing, as it is given nothing that was typed."""
    try:
        await _render_sample(tenant, source)
    except Invalid:  # Saving names the fault.
        return []
    proof = await asyncio.to_thread(proofreading.proofread, get_confirmation_mail(source, "en"))
    return sorted({*proof.unknown, *map(".".join, proof.unguarded)} - {"confirmation_url"})


async def _render_sample(tenant: Tenant, source: SignupForm | FormDetails) -> Rendered:
    given = {"confirmation_url": tenant.settings.base_url + _SAMPLE_PATH}
    return await templates.render_sample(tenant, get_confirmation_mail(source, "en"), given, footer=False)


async def _validate(tenant: Tenant, details: FormDetails) -> None:
    known = {*BUILT_IN, *(f"metadata.{key}" for key in await fields.list_by_key(tenant))}
    if not known.issuperset(details.asks):
        raise Invalid(asks="One of these fields no longer exists. Choose again.")
    await tags.get_many(tenant, details.applied, field="applied")
    if not all(tag.is_topic for tag in await tags.get_many(tenant, details.offered, field="offered")):
        raise Invalid(offered="Only public, active tags can be offered.")
    if set(details.offered) & set(details.applied):
        raise Invalid(applied="A topic cannot be both offered and given to everyone. Choose one.")
    try:
        mail = await _render_sample(tenant, details)
    except Invalid as error:
        raise Invalid(**{f"confirmation_{name}": reason for name, reason in error.errors.items()}) from None
    if tenant.settings.base_url + _SAMPLE_PATH not in "".join(mail.text):
        raise Invalid(confirmation_body="The mail needs its link. Add [Confirm]({{ confirmation_url }}).")
