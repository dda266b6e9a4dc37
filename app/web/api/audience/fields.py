"""Typed fields, and previews of what a change would do to stored values."""

from datetime import datetime
from typing import Annotated, Any, TypeAlias
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import Struct, field

from app.accounts.permissions import Scope
from app.audience.fields import field_changes, fields, option_renames
from app.audience.fields.field_changes import PREVIEW_LIMIT, Conversion, Plan
from app.audience.fields.fields import FieldDetails, FieldKey
from app.core.text.dates import DateOrder
from app.core.text.numbers import DecimalMark
from app.models.handles import Tenant
from app.models.segments import FieldDefinition, FieldType, ReaderAccess
from app.web.access import CHANGES_NOTHING, needs
from app.web.api.bodies import CreateBody, UpdateBody
from app.web.api.resources import Listing, Resource
from app.web.request_context import CurrentTenant

# From old names to new ones.
RenamedOptions: TypeAlias = Annotated[dict[str, str], Conversion.limits()["renamed_options"]]


class Field(Resource):
    id: str
    key: str
    label: str
    type: FieldType
    options: list[str]
    is_required: bool
    reader_access: ReaderAccess
    sort_order: int
    created_at: datetime


class NewField(CreateBody[FieldDetails]):
    key: Annotated[str, FieldKey.limits()["key"]] = ""
    # The rest is a `Conversion`, which says how to treat the values that subscribers have.
    renamed_options: RenamedOptions = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    convert: bool = False


class FieldChange(UpdateBody[FieldDetails]):
    options: list[str] | None = None
    renamed_options: RenamedOptions = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    convert: bool = False


class ChangedValue(Struct):
    before: Any
    after: Any
    count: int


class MisfitValue(Struct):
    value: Any
    reason: str
    count: int
    some_subscriber_ids: list[str]


class FieldPreview(Struct):
    """What a change would do. The counts are of subscribers, and the lists have the most common values.

    `unclear` is a value that needs `date_order` or `decimal_mark`. `unread_count` have values too rare to be counted.
    """

    changed_count: int
    misfit_count: int
    unread_count: int
    changes: list[ChangedValue]
    misfits: list[MisfitValue]
    unclear: str | None
    segments_updated: list[str]
    segments_to_check: list[str]
    mail_to_check: list[str]


class FieldsController(Controller):
    path = "/fields"
    tags = ("Fields",)

    @get(opt=needs(Scope.READ_SUBSCRIBERS))
    async def index(self, tenant: CurrentTenant) -> Listing[Field]:
        """List typed fields. All of them come on one page, in their order."""
        items = [Field.from_row(row) for row in (await fields.list_by_key(tenant)).values()]
        return Listing(items, len(items), None)

    @post(opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewField]) -> Field:
        """Create a typed field. Values already in `metadata` under its key are converted in the background."""
        definition, _ = await field_changes.apply(tenant, await _plan_create(tenant, data))
        return Field.from_row(definition)

    @post("/preview", status_code=200, opt=needs(Scope.READ_SUBSCRIBERS, unaudited=CHANGES_NOTHING))
    async def preview_new(self, tenant: CurrentTenant, data: JSONBody[NewField]) -> FieldPreview:
        """Preview a new field. It says what creating it would do to the values under its key."""
        return _serialize_preview(await _plan_create(tenant, data))

    @route("/{field_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def update(self, tenant: CurrentTenant, field_id: FromPath[UUID], data: JSONBody[FieldChange]) -> Field:
        """Change a typed field. Subscribers and segments follow `renamed_options` at once."""
        present = await tenant.get(FieldDefinition, field_id, lock=True)
        definition, _ = await field_changes.apply(tenant, await _plan_update(tenant, present, data))
        return Field.from_row(definition)

    @post("/{field_id:uuid}/preview", status_code=200, opt=needs(Scope.READ_SUBSCRIBERS, unaudited=CHANGES_NOTHING))
    async def preview(
        self, tenant: CurrentTenant, field_id: FromPath[UUID], data: JSONBody[FieldChange]
    ) -> FieldPreview:
        """Preview a change to a field. It says which values would change, and who does not fit."""
        return _serialize_preview(await _plan_update(tenant, await tenant.get(FieldDefinition, field_id), data))

    @delete("/{field_id:uuid}", opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def destroy(self, tenant: CurrentTenant, field_id: FromPath[UUID]) -> None:
        """Delete a typed field. Subscribers keep their values."""
        await fields.delete(tenant, await tenant.get(FieldDefinition, field_id))


async def _plan_create(tenant: Tenant, data: NewField) -> Plan:
    conversion, key = Conversion.from_row(data), FieldKey(key=data.key)
    return await field_changes.plan_new(tenant, data.to_input(), key, conversion)


async def _plan_update(tenant: Tenant, present: FieldDefinition, data: FieldChange) -> Plan:
    conversion, options = Conversion.from_row(data), data.options
    if options is None:
        options = option_renames.apply(present.options, conversion.renamed_options)
    return await field_changes.plan_update(tenant, present, data.to_input(base=present, options=options), conversion)


def _serialize_preview(plan: Plan) -> FieldPreview:
    survey = plan.survey
    changes, misfits = survey.changes, survey.misfits
    return FieldPreview(
        sum(each.count for each in changes),
        sum(each.count for each in misfits),
        survey.unread_count,
        [ChangedValue(each.before, each.after, each.count) for each in changes[:PREVIEW_LIMIT]],
        [
            MisfitValue(each.before, each.reason, each.count, [*map(str, each.sample_ids)])
            for each in misfits[:PREVIEW_LIMIT]
        ],
        survey.unclear,
        **vars(plan.uses),
    )
