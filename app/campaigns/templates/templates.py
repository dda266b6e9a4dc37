"""Mail templates: saving, finding and previewing them."""

import asyncio
import re
import secrets
from functools import cache
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import String, cast, func, or_, select, true
from sqlalchemy import update as update_rows
from sqlalchemy.orm import undefer

from app import events
from app.audience import uses
from app.audience.fields import fields
from app.audience.preferences import appearance
from app.core import clock, paths
from app.core.db.paging import Slice, Window, fetch_slice
from app.core.errors import Conflict, Duplicate, Invalid, NotFound
from app.core.inputs import Input, line, one_of, text
from app.core.text.words import quoted, slugify
from app.mail.links import links
from app.mail.rendering import dates, rendering, variable_schemas
from app.mail.rendering.content import Content
from app.mail.rendering.rendering import Rendered
from app.models.audience import Subscriber
from app.models.automations import Run, RunStatus, Step
from app.models.handles import Tenant
from app.models.mail import Category, Format, Layout, Template
from app.models.segments import FieldType

MAX_SLUG_LENGTH = 100
_SLUG = re.compile(f"[a-z0-9][a-z0-9_-]{{0,{MAX_SLUG_LENGTH - 1}}}")


class TemplateDraft(Input):
    """A template's content for a preview. It may be unfinished."""

    subject: Annotated[str, line(500)] = ""
    body: Annotated[str, text(500_000, strip=False)] = ""
    format: Annotated[Format, one_of(Format)] = Format.MARKDOWN
    preview_text: Annotated[str, line(500)] = ""
    layout: Annotated[Layout, one_of(Layout)] = Layout.CARD
    category: Annotated[Category, one_of(Category)] = Category.MARKETING
    variables_schema: Annotated[dict[str, Any] | None, variable_schemas.rule] = None


class TemplateDetails(Input):
    name: Annotated[str, line(200, required=True)]
    subject: Annotated[str, line(500, required=True)]
    body: Annotated[str, text(500_000, required=True, strip=False)]
    format: Annotated[Format, one_of(Format)] = Format.MARKDOWN
    preview_text: Annotated[str, line(500)] = ""
    layout: Annotated[Layout, one_of(Layout)] = Layout.CARD
    category: Annotated[Category, one_of(Category)] = Category.MARKETING
    variables_schema: Annotated[dict[str, Any] | None, variable_schemas.rule] = None
    is_active: bool = True


@cache
def starters() -> dict[Format, str]:
    """What the editor begins with, in each format."""
    return {kind: (paths.TEMPLATES / f"emails/starters/{kind}.liquid").read_text() for kind in Format}


async def list_templates(tenant: Tenant) -> list[Template]:
    return await tenant.list_rows(Template, order_by=Template.updated_at.desc())


async def list_slice(tenant: Tenant, category: Category | None, window: Window) -> Slice[Template]:
    query = select(Template).options(undefer(Template.compiled_html))
    return await fetch_slice(tenant.db, query.filter_by(category=category) if category else query, window)


async def get_by_reference(tenant: Tenant, reference: str, *, lock: bool = False) -> Template:
    """The template with this slug or id."""
    matches = or_(Template.slug == reference, cast(Template.id, String) == reference.lower())
    query = select(Template).where(matches).options(undefer(Template.compiled_html))
    if lock:
        query = query.with_for_update(key_share=True)
    template = await tenant.db.scalar(query) if _SLUG.fullmatch(reference.lower()) else None
    if not template:
        where = " in the sandbox, which has its own" if tenant.organization.is_sandbox else ""
        raise NotFound(f"There is no template {quoted(reference)}{where}.")
    return template


async def resolve_id(tenant: Tenant, reference: str) -> UUID:
    """The id of the template with this slug or id. An unknown one is an error in the field `template_id`."""
    try:
        return (await get_by_reference(tenant, reference)).id
    except NotFound as error:
        raise Invalid(template_id=str(error)) from None


async def create(tenant: Tenant, details: TemplateDetails, slug: str | None = None) -> Template:
    """Creates a template. Its slug never changes afterwards, because programs send by it."""
    html = await _validate_and_compile(tenant, details)
    slug = await _find_free_slug(tenant, details.name, slug)
    template = await tenant.add(Template(slug=slug, compiled_html=html, **vars(details)))
    events.audit(tenant, "template.created", template, name=template.name)
    return template


async def update(tenant: Tenant, template: Template, details: TemplateDetails) -> None:
    template.compiled_html = await _validate_and_compile(tenant, details)
    if changes := details.apply_to(template):
        events.audit(tenant, "template.updated", template, **{"name": template.name} | changes)
        await _retry_held_sequence_steps(tenant, template)


async def delete(tenant: Tenant, template: Template) -> None:
    await tenant.db.refresh(template, with_for_update=True)
    await uses.refuse_if_blocked(tenant, template, "template")
    events.audit(tenant, "template.deleted", template, name=template.name)
    await tenant.db.delete(template)


def require_active(template: Template) -> None:
    if not template.is_active:
        raise Conflict(f"The template {quoted(template.name)} is switched off, so it cannot be sent.")


async def get_content(tenant: Tenant, source: Template | TemplateDetails | TemplateDraft) -> Content:
    return Content.from_source(source, await appearance.get_brand(tenant), tenant.organization.time_zone)


async def preview(
    tenant: Tenant, source: Template | TemplateDetails | TemplateDraft, given: dict[str, Any] | None = None
) -> Rendered:
    """The mail as a sample reader would get it, with stand-ins for the variables that are not given."""
    given = variable_schemas.make_samples(source.variables_schema) | (given or {})
    content = await get_content(tenant, source)
    return await render_sample(tenant, content, given, footer=source.category is Category.MARKETING)


async def list_unknown_variables(content: Content, schema: dict[str, Any] | None = None) -> list[str]:
    """The variables that neither Postwren nor the schema supplies. They are most likely misspelt."""
    known = {*links.VARIABLES, *dates.VARIABLES, "event"}
    used = await asyncio.to_thread(rendering.variables_used, content)
    return sorted(used - known - variable_schemas.make_samples(schema).keys())


async def render_sample(
    tenant: Tenant,
    content: Content,
    given: dict[str, Any] | None = None,
    *,
    footer: bool = True,
    to: Subscriber | None = None,
) -> Rendered:
    """Renders the mail for the subscriber `to`, or for the sample reader. Raises `Invalid` with any error's line."""
    reader: dict[str, Any]
    if to:
        names = {"first_name": to.first_name, "last_name": to.last_name}
        reader = {"email": to.email, "metadata": to.fields, "locale": to.locale, **names}
    else:
        reader = await sample_reader(tenant)
    organization, token = links.organization_variables(tenant.organization), links.PREVIEW_TOKEN
    variables = links.template_variables(tenant.settings, organization, token, campaign=token, **reader)
    return await asyncio.to_thread(rendering.validate, content, variables, given, footer=footer)


async def sample_reader(tenant: Tenant) -> dict[str, Any]:
    """A made-up reader, with a value for each typed field and for each untyped one that recent subscribers have."""
    recent = select(Subscriber.fields.label("fields")).order_by(Subscriber.created_at.desc()).limit(100).subquery()
    pairs = func.jsonb_each(recent.c.fields).table_valued("key", "value")
    query = select(pairs.c.key, func.jsonb_typeof(pairs.c.value)).join_from(recent, pairs, true())
    kinds = await tenant.db.execute(query.distinct().limit(500))
    values: dict[str, Any] = {
        row[0]: f"[{row[0]}]" if row[1] == "string" else 1 for row in kinds if row[1] in ("string", "number")
    }
    stand_ins = {FieldType.NUMBER: 1, FieldType.DATE: clock.now().date().isoformat(), FieldType.YES_NO: True}
    for key, each in (await fields.list_by_key(tenant)).items():
        values[key] = stand_ins.get(each.type) or next(iter(each.options), f"[{each.label}]")
    return {"email": "alex@example.com", "first_name": "Alex", "last_name": "Rivera", "metadata": values}


async def _retry_held_sequence_steps(tenant: Tenant, template: Template) -> None:
    """Lets sequences retry at once for the people who are held because this template could not be sent."""
    await tenant.db.flush()  # Waits for a step that is holding people just now.
    held = update_rows(Run).where(
        Run.step_id.in_(select(Step.id).filter_by(template_id=template.id)),
        Run.status == RunStatus.RUNNING,
        Run.due_at > clock.now(),
    )
    await tenant.db.execute(held.values(due_at=clock.now()).execution_options(synchronize_session=False))


async def _validate_and_compile(tenant: Tenant, details: TemplateDetails) -> str:
    await preview(tenant, details)
    return (await asyncio.to_thread(rendering.compile_content, await get_content(tenant, details))).html_source


async def _find_free_slug(tenant: Tenant, name: str, chosen: str | None) -> str:
    if chosen is not None and not _SLUG.fullmatch(chosen):
        raise Invalid(slug=f"Use up to {MAX_SLUG_LENGTH} small letters, digits, hyphens and underscores.")
    await tenant.lock(f"template slugs {tenant.organization.id}")
    wanted = slug = chosen or slugify(name, fallback="template")
    while await tenant.exists(Template, slug=slug):
        if chosen:
            raise Duplicate(slug=f"There is already a template with the slug {quoted(chosen)}.")
        slug = f"{wanted}-{secrets.token_hex(2)}"
    return slug
