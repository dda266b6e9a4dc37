"""Templates and their previews."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, TypeAlias

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter
from msgspec import UNSET, UnsetType

from app.accounts.permissions import Scope
from app.campaigns.templates import templates
from app.campaigns.templates.single_mail import Variables
from app.campaigns.templates.templates import TemplateDetails
from app.core.errors import Invalid
from app.core.inputs import Limits
from app.models import mail
from app.models.mail import Category, Format, Layout
from app.web.access import CHANGES_NOTHING, needs
from app.web.api.bodies import CreateBody, UpdateBody
from app.web.api.parameters import CurrentWindow
from app.web.api.resources import Expandable, Listing
from app.web.request_context import CurrentTenant

# The SDK's name for `body`.
MjmlContent: TypeAlias = Annotated[str | None, TemplateDetails.limits()["body"]]


class Template(Expandable):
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


class Preview(Expandable):
    html: str
    subject: str
    text: str | UnsetType = UNSET


class NewTemplate(CreateBody[TemplateDetails]):
    body: str | None = None
    mjml_content: MjmlContent = None
    format: Format | None = None
    layout: Layout | None = None
    slug: Annotated[str | None, Limits(min_length=1, max_length=templates.MAX_SLUG_LENGTH)] = None
    category: Category = Category.TRANSACTIONAL


class TemplateChange(UpdateBody[TemplateDetails]):
    body: str | None = None
    mjml_content: MjmlContent = None
    format: Format | None = None


class PreviewRequest(CreateBody[Variables]):
    pass


class TemplatesController(Controller):
    path = "/templates"
    tags = ("Templates",)

    @get(opt=needs(Scope.READ_TEMPLATES))
    async def index(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        category: FromQuery[Category | None] = None,
        skip: Annotated[int, QueryParameter(ge=0, le=1_000_000)] = 0,
    ) -> Listing[Template]:
        """List templates."""
        found = await templates.list_slice(tenant, category, replace(window, skip=skip))
        return Listing([_serialize(row) for row in found.rows], found.total, found.cursor)

    @post(opt=needs(Scope.WRITE_TEMPLATES))
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewTemplate]) -> Template:
        """Create a template. Give `mjml_content`, or `body` in the `format` Markdown (the default) or HTML."""
        body, body_format = _read_body(data, Format.MJML)
        with _rename_body_error(data):
            details = data.to_input(body=body or "", format=body_format)
            return _serialize(await templates.create(tenant, details, data.slug))

    @get("/{template_id:str}", opt=needs(Scope.READ_TEMPLATES))
    async def show(self, tenant: CurrentTenant, template_id: FromPath[str]) -> Template:
        """Get a template. Name it by slug or id. `mjml_content` is its body, whatever the `format`."""
        return _serialize(await templates.get_by_reference(tenant, template_id))

    @route("/{template_id:str}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_TEMPLATES))
    async def update(
        self, tenant: CurrentTenant, template_id: FromPath[str], data: JSONBody[TemplateChange]
    ) -> Template:
        """Change a template. Its slug stays. An empty `variables_schema` removes the schema."""
        template = await templates.get_by_reference(tenant, template_id, lock=True)
        with _rename_body_error(data):
            body, body_format = _read_body(data, template.format)
            await templates.update(tenant, template, data.to_input(base=template, body=body, format=body_format))
        await tenant.db.flush()
        return _serialize(template)

    @delete("/{template_id:str}", opt=needs(Scope.WRITE_TEMPLATES))
    async def destroy(self, tenant: CurrentTenant, template_id: FromPath[str]) -> None:
        """Delete a template. Refused while a draft, a trigger or a sequence uses it."""
        await templates.delete(tenant, await templates.get_by_reference(tenant, template_id))

    @post("/{template_id:str}/preview", status_code=200, opt=needs(Scope.READ_TEMPLATES, CHANGES_NOTHING))
    async def preview(
        self, tenant: CurrentTenant, template_id: FromPath[str], data: JSONBody[PreviewRequest | None] = None
    ) -> Preview:
        """Render a template. It is for a sample reader, and the schema gives stand-ins for missing variables."""
        template = await templates.get_by_reference(tenant, template_id)
        given = (data or PreviewRequest()).to_input()
        rendered = await templates.preview(tenant, template, given.variables)
        return Preview("".join(rendered.html), rendered.subject, "".join(rendered.text))


def _read_body(data: NewTemplate | TemplateChange, fallback: Format) -> tuple[str | None, Format | None]:
    """The body and its format, from whichever field has it."""
    if data.mjml_content is None:
        return data.body, data.format
    if data.body is not None:
        raise Invalid(body="Give either body or mjml_content.")
    # A program that knows no formats may write back the Markdown that it read from this field.
    return data.mjml_content, data.format or (Format.MJML if "<mjml" in data.mjml_content else fallback)


@contextmanager
def _rename_body_error(data: NewTemplate | TemplateChange) -> Iterator[None]:
    """Reports an error in the body under `mjml_content`, unless the request has a `body`."""
    try:
        yield
    except Invalid as error:
        if data.body is None and "body" in error.errors:
            error.errors["mjml_content"] = error.errors.pop("body")
        raise


def _serialize(template: mail.Template) -> Template:
    return Template.from_row(template, mjml_content=template.body)
