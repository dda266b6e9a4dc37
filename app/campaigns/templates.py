import asyncio
import secrets
from functools import cache
from typing import Annotated, Any

from sqlalchemy import select

from app import events
from app.core import paths
from app.core.errors import Conflict
from app.core.inputs import Input, line, one_of, text
from app.core.words import quoted, slug_of
from app.mail import links, rendering
from app.mail.rendering import Content, Rendered
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus, Format, Template

SAMPLE_READER = {"email": "alex@example.com", "first_name": "Alex", "last_name": "Rivera"}


class Draft(Input):
    """What a preview needs, which may be unfinished."""

    subject: Annotated[str, line(500)] = ""
    body: Annotated[str, text(500_000, strip=False)] = ""
    format: Annotated[Format, one_of(Format)] = Format.MARKDOWN


class TemplateDetails(Input):
    name: Annotated[str, line(200, required=True)]
    subject: Annotated[str, line(500, required=True)]
    body: Annotated[str, text(500_000, required=True, strip=False)]
    format: Annotated[Format, one_of(Format)] = Format.MARKDOWN


@cache
def starters() -> dict[Format, str]:
    """What the editor begins with, in each format."""
    return {kind: (paths.TEMPLATES / f"emails/starters/{kind}.liquid").read_text() for kind in Format}


async def every(tenant: Tenant) -> list[Template]:
    return list(await tenant.db.scalars(select(Template).order_by(Template.updated_at.desc())))


async def create(tenant: Tenant, details: TemplateDetails) -> Template:
    await preview(tenant, content_of(details))
    template = await tenant.add(Template(slug=await _free_slug(tenant, details.name), **vars(details)))
    events.audit(tenant, "template.created", template, name=template.name)
    return template


async def change(tenant: Tenant, template: Template, details: TemplateDetails) -> None:
    await preview(tenant, content_of(details))
    if changes := details.apply_to(template):
        events.audit(tenant, "template.updated", template, fields=list(changes))


async def delete(tenant: Tenant, template: Template) -> None:
    using = select(Campaign.name).filter_by(template_id=template.id, status=CampaignStatus.DRAFT)
    if campaign := await tenant.db.scalar(using.limit(1)):
        raise Conflict(f"The campaign {quoted(campaign)} uses this template. Change or delete that campaign first.")
    events.audit(tenant, "template.deleted", template, name=template.name)
    await tenant.db.delete(template)


async def preview(tenant: Tenant, content: Content) -> Rendered:
    """The mail as a sample reader would get it. Raises `Invalid` with the line of any fault."""
    reader: dict[str, Any] = SAMPLE_READER
    variables = links.template_variables(tenant.settings, tenant.organization, links.PREVIEW_TOKEN, **reader)
    return await asyncio.to_thread(rendering.check, content, variables)


def content_of(source: Template | TemplateDetails | Draft) -> Content:
    return Content(source.subject, source.body, source.format)


async def _free_slug(tenant: Tenant, name: str) -> str:
    await tenant.sql("SELECT pg_advisory_xact_lock(hashtext('template slugs ' || CAST(:org AS uuid)))")
    wanted = slug = slug_of(name, fallback="template")
    while await tenant.repository(Template).exists(slug=slug):
        slug = f"{wanted}-{secrets.token_hex(2)}"
    return slug
