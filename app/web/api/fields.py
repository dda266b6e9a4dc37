from datetime import datetime
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import Struct, field
from msgspec.structs import asdict

from app.accounts.permissions import Scope
from app.audience import bulk_jobs, fields
from app.audience.fields import FieldDetails, FieldKey
from app.models.segments import FieldDefinition, FieldType, ReaderAccess
from app.web.access import needs
from app.web.api.call import Body, Listing
from app.web.visit import ThisTenant


class Field(Struct):
    id: str
    key: str
    label: str
    type: FieldType
    options: list[str]
    is_required: bool
    reader_access: ReaderAccess
    sort_order: int
    created_at: datetime


class NewField(Body):
    label: str
    key: str = ""
    type: FieldType = FieldType.TEXT
    options: list[str] = field(default_factory=list)
    is_required: bool = False
    reader_access: ReaderAccess = ReaderAccess.HIDDEN
    sort_order: int = 0


class FieldChange(Body):
    label: str | None = None
    type: FieldType | None = None
    options: list[str] | None = None
    is_required: bool | None = None
    reader_access: ReaderAccess | None = None
    sort_order: int | None = None


class FieldsController(Controller):
    path = "/fields"
    tags = ("Fields",)

    @get(opt=needs(Scope.READ_SUBSCRIBERS))
    async def index(self, tenant: ThisTenant) -> Listing[Field]:
        """List typed fields. All of them come on one page, in their order."""
        every = list(map(_shown, (await fields.every(tenant)).values()))
        return Listing(every, len(every), None)

    @post(opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def create(self, tenant: ThisTenant, data: JSONBody[NewField]) -> Field:
        """Create a typed field. Values already in `metadata` under its key are converted in the background."""
        given = asdict(data)
        named = FieldKey(key=given.pop("key"))
        await bulk_jobs.convert(tenant, definition := await fields.create(tenant, FieldDetails(**given), named))
        return _shown(definition)

    @route("/{field_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def update(self, tenant: ThisTenant, field_id: FromPath[UUID], data: JSONBody[FieldChange]) -> Field:
        """Change a typed field."""
        definition = await tenant.get(FieldDefinition, field_id)
        if await fields.change(tenant, definition, FieldDetails.of(definition, **asdict(data))):
            await bulk_jobs.convert(tenant, definition)
        return _shown(definition)

    @delete("/{field_id:uuid}", opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def destroy(self, tenant: ThisTenant, field_id: FromPath[UUID]) -> None:
        """Delete a typed field. Subscribers keep their values."""
        await fields.delete(tenant, await tenant.get(FieldDefinition, field_id))


def _shown(definition: FieldDefinition) -> Field:
    return Field(str(definition.id), *(getattr(definition, name) for name in Field.__struct_fields__[1:]))
