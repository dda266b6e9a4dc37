"""Creating or changing a typed field, and what follows for its values. A `Plan` is previewed or applied."""

import hashlib
from dataclasses import dataclass, field
from typing import Annotated
from uuid import UUID

from app.audience.bulk import bulk_jobs
from app.audience.fields import field_conversion, field_uses, fields, option_renames
from app.audience.fields.field_conversion import Notation, Survey
from app.audience.fields.field_uses import Rewrite, Uses
from app.audience.fields.fields import FieldDetails, FieldKey
from app.models.audience import Subscriber
from app.models.bulk import BulkJob
from app.models.handles import Tenant
from app.models.segments import FieldDefinition

# How many of the changed values, and of those that do not fit, a preview lists.
PREVIEW_LIMIT = 50


class Conversion(Notation):
    """How to convert the stored values. With `convert` they are converted even if the field stays as it is."""

    renamed_options: Annotated[dict[str, str], option_renames.rule] = field(default_factory=dict)
    convert: bool = False


@dataclass(frozen=True)
class Plan:
    """A change to a field that has been worked out, but not yet made."""

    present: FieldDefinition | None
    details: FieldDetails
    future: FieldDefinition  # The field as it will be, in no session.
    renames: dict[str, str]
    survey: Survey  # Empty if the values are left alone.
    uses: Uses

    @property
    def has_consequences(self) -> bool:
        survey = self.survey
        return bool(survey.changes or survey.misfits or survey.unread_count or self.renames or self.uses != Uses())

    @property
    def fingerprint(self) -> str:
        """A hash of what the preview shows, which tells whether a confirmed preview is still true."""
        values = self.survey.changes + self.survey.misfits
        outcome = [(each.before, each.count, each.after) for each in values]
        previewed = (self.future.key, self.future.type, self.renames, outcome, self.uses)
        return hashlib.sha256(ascii(previewed).encode()).hexdigest()


async def plan_new(tenant: Tenant, details: FieldDetails, key: FieldKey, conversion: Conversion) -> Plan:
    return await _plan(tenant, None, await fields.choose_key(tenant, details, key), details, conversion)


async def plan_update(tenant: Tenant, present: FieldDefinition, details: FieldDetails, conversion: Conversion) -> Plan:
    return await _plan(tenant, present, present.key, details, conversion)


async def apply(tenant: Tenant, plan: Plan) -> tuple[FieldDefinition, BulkJob | None]:
    """Saves the field. Returns it, and the job that converts its values if one is needed."""
    if plan.uses != Uses() or plan.survey.changes:
        await field_uses.update_segments(tenant, Rewrite(plan.future, plan.survey))
    if definition := plan.present:
        await fields.update(tenant, definition, plan.details)
    else:
        definition = await fields.create(tenant, plan.details, FieldKey(key=plan.future.key))
    definition.former_options = plan.future.former_options
    if plan.renames:
        await option_renames.update_subscribers(tenant, definition, plan.renames)
    if plan.survey.unread_count or any(each.before not in plan.renames for each in plan.survey.changes):
        return definition, await bulk_jobs.convert(tenant, definition, plan.survey.notation)
    return definition, None


async def list_sample_subscribers(tenant: Tenant, plan: Plan) -> dict[UUID, Subscriber]:
    """Returns, by id, a few of the subscribers with each previewed value that does not fit."""
    ids = [sample for each in plan.survey.misfits[:PREVIEW_LIMIT] for sample in each.sample_ids]
    return {each.id: each for each in await tenant.db.scalars(bulk_jobs.select_by_ids(ids))}


async def _plan(
    tenant: Tenant, present: FieldDefinition | None, key: str, details: FieldDetails, conversion: Conversion
) -> Plan:
    renames = option_renames.validate(conversion.renamed_options, details.options)
    former = option_renames.merge_former_names(present.former_options if present else {}, renames, details.options)
    future = FieldDefinition(key=key, former_options=former, **vars(details))
    is_unchanged = present and (present.type, set(present.options)) == (future.type, set(future.options))
    if is_unchanged and conversion == Conversion():
        return Plan(present, details, future, renames, Survey(Notation()), Uses())
    survey = await field_conversion.survey(tenant, future, conversion)
    uses = await field_uses.find(tenant, Rewrite(future, survey), renames)
    return Plan(present, details, future, renames, survey, uses)
