"""What depends on a tag, segment, field, template or picture, for a program that is about to delete it."""

from uuid import UUID

from litestar import Controller, get
from litestar.params import FromPath
from msgspec import Struct

from app.accounts.permissions import Scope
from app.audience import uses
from app.audience.tags import tag_references
from app.audience.uses import Use, Used
from app.campaigns.templates import templates
from app.models.handles import Tenant
from app.models.readers import Image
from app.models.segments import FieldDefinition, Segment
from app.web.access import needs
from app.web.request_context import CurrentTenant


class Uses(Struct):
    can_delete: bool
    uses: list[Use]


class UsesController(Controller):
    @get("/tags/{tag_id:str}/uses", tags=["Tags"], opt=needs(Scope.READ_TAGS))
    async def for_tag(self, tenant: CurrentTenant, tag_id: FromPath[str]) -> Uses:
        """List what uses a tag."""
        return await _serialize(tenant, await tag_references.get(tenant, tag_id))

    @get("/segments/{segment_id:uuid}/uses", tags=["Segments"], opt=needs(Scope.READ_SUBSCRIBERS))
    async def for_segment(self, tenant: CurrentTenant, segment_id: FromPath[UUID]) -> Uses:
        """List what uses a segment."""
        return await _serialize(tenant, await tenant.get(Segment, segment_id))

    @get("/fields/{field_id:uuid}/uses", tags=["Fields"], opt=needs(Scope.READ_SUBSCRIBERS))
    async def for_field(self, tenant: CurrentTenant, field_id: FromPath[UUID]) -> Uses:
        """List the signup forms that ask for a typed field."""
        return await _serialize(tenant, await tenant.get(FieldDefinition, field_id))

    @get("/templates/{template_id:str}/uses", tags=["Templates"], opt=needs(Scope.READ_TEMPLATES))
    async def for_template(self, tenant: CurrentTenant, template_id: FromPath[str]) -> Uses:
        """List what uses a template."""
        return await _serialize(tenant, await templates.get_by_reference(tenant, template_id))

    @get("/images/{image_id:uuid}/uses", tags=["Templates"], opt=needs(Scope.READ_TEMPLATES))
    async def for_image(self, tenant: CurrentTenant, image_id: FromPath[UUID]) -> Uses:
        """List what shows a picture."""
        return await _serialize(tenant, await tenant.get(Image, image_id))


async def _serialize(tenant: Tenant, used: Used) -> Uses:
    found = await uses.list_uses(tenant, used)
    return Uses(not any(use.blocks_deletion for use in found), found)
