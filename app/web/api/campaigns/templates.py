from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter
from msgspec import UNSET, Struct, UnsetType

from app.accounts.permissions import Scope
from app.campaigns.templates import templates
from app.campaigns.templates.single_mail import Variables
from app.campaigns.templates.templates import TemplateDetails
from app.core.errors import Invalid
from app.models import mail
from app.models.mail import Category, Format, Layout
from app.web.access import CHANGES_NOTHING, needs
from app.web.api.parameters import Body, CurrentWindow, Expanded, Listing
from app.web.request_context import CurrentTenant


class Template(Struct):
    id: str
    name: str
    slug: str
    subject: str
    mjml_content: str
    compiled_html: str | None
    variables_schema: dict[str, Any] | None
    category: Category
    is_active: bool
    created_at: datetime
    updated_at: datetime
    format: Format | UnsetType = UNSET
    preview_text: str | UnsetType = UNSET
    layout: Layout | UnsetType = UNSET


class Preview(Struct):
    html: str
    subject: str
    text: str | UnsetType = UNSET


class NewTemplate(Body):
    name: str
    subject: str
    mjml_content: str | None = None
    body: str | None = None
    format: Format | None = None
    preview_text: str | None = None
    layout: Layout | None = None
    slug: str | None = None
    variables_schema: dict[str, Any] | None = None
    category: Category = Category.TRANSACTIONAL
    is_active: bool = True


class TemplateChange(Body):
    name: str | None = None
    subject: str | None = None
    mjml_content: str | None = None
    body: str | None = None
    format: Format | None = None
    preview_text: str | None = None
    layout: Layout | None = None
    variables_schema: dict[str, Any] | None = None
    category: Category | None = None
    is_active: bool | None = None


class PreviewRequest(Body):
    variables: dict[str, Any] | None = None


class TemplatesController(Controller):
    path = "/templates"
    tags = ("Templates",)

    @get(opt=needs(Scope.READ_TEMPLATES))
    async def index(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        expanded: Expanded,
        category: FromQuery[Category | None] = None,
        skip: Annotated[int, QueryParameter(ge=0, le=1_000_000)] = 0,
    ) -> Listing[Template]:
        """List templates."""
        found = await templates.list_slice(tenant, category, replace(window, skip=skip))
        return expanded.listing(Template, map(_shown, found.rows), found)

    @post(opt=needs(Scope.WRITE_TEMPLATES))
    async def create(self, tenant: CurrentTenant, expanded: Expanded, data: JSONBody[NewTemplate]) -> Template:
        """Create a template. Give `mjml_content`, or `body` in the `format` Markdown (the default) or HTML."""
        given: dict[str, Any] = {"body": ""}
        given |= {name: value for name, value in _details(data).items() if value is not None}
        with _blaming_the_given_field(data):
            return expanded(_shown(await templates.create(tenant, TemplateDetails(**given), data.slug)))

    @get("/{template_id:str}", opt=needs(Scope.READ_TEMPLATES))
    async def show(self, tenant: CurrentTenant, expanded: Expanded, template_id: FromPath[str]) -> Template:
        """Get a template. Name it by slug or id. `mjml_content` is its body, whatever the `format`."""
        return expanded(_shown(await templates.get_by_reference(tenant, template_id)))

    @route("/{template_id:str}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_TEMPLATES))
    async def update(
        self, tenant: CurrentTenant, expanded: Expanded, template_id: FromPath[str], data: JSONBody[TemplateChange]
    ) -> Template:
        """Change a template. Its slug stays. An empty `variables_schema` removes the schema."""
        template = await templates.get_by_reference(tenant, template_id, lock=True)
        with _blaming_the_given_field(data):
            await templates.update(
                tenant, template, TemplateDetails.from_row(template, **_details(data, template.format))
            )
        await tenant.db.flush()
        return expanded(_shown(template))

    @delete("/{template_id:str}", opt=needs(Scope.WRITE_TEMPLATES))
    async def destroy(self, tenant: CurrentTenant, template_id: FromPath[str]) -> None:
        """Delete a template. Refused while a draft, a trigger or a sequence uses it."""
        await templates.delete(tenant, await templates.get_by_reference(tenant, template_id))

    @post("/{template_id:str}/preview", status_code=200, opt=needs(Scope.READ_TEMPLATES, CHANGES_NOTHING))
    async def preview(
        self,
        tenant: CurrentTenant,
        expanded: Expanded,
        template_id: FromPath[str],
        data: JSONBody[PreviewRequest | None] = None,
    ) -> Preview:
        """Render a template. It is for a sample reader, and the schema gives stand-ins for missing variables."""
        template = await templates.get_by_reference(tenant, template_id)
        given = Variables(variables=(data and data.variables) or {})
        rendered = await templates.preview(tenant, template, given.variables)
        return expanded(Preview("".join(rendered.html), rendered.subject, "".join(rendered.text)))


def _details(data: NewTemplate | TemplateChange, present: Format = Format.MJML) -> dict[str, Any]:
    body, body_format = data.body, data.format
    if data.mjml_content is not None:
        if body is not None:
            raise Invalid(body="Give either body or mjml_content.")
        # A program that knows no formats may write back the Markdown that it read from this field.
        body, body_format = data.mjml_content, body_format or (Format.MJML if "<mjml" in data.mjml_content else present)
    same = {
        name: getattr(data, name)
        for name in ("name", "subject", "preview_text", "layout", "variables_schema", "category", "is_active")
    }
    return {"body": body, "format": body_format, **same}


@contextmanager
def _blaming_the_given_field(data: NewTemplate | TemplateChange) -> Iterator[None]:
    try:
        yield
    except Invalid as error:
        if data.body is None and "body" in error.errors:
            error.errors["mjml_content"] = error.errors.pop("body")
        raise


def _shown(template: mail.Template) -> Template:
    return Template(
        id=str(template.id),
        name=template.name,
        slug=template.slug,
        subject=template.subject,
        mjml_content=template.body,
        compiled_html=template.compiled_html,
        variables_schema=template.variables_schema,
        category=template.category,
        is_active=template.is_active,
        created_at=template.created_at,
        updated_at=template.updated_at,
        format=template.format,
        preview_text=template.preview_text,
        layout=template.layout,
    )
