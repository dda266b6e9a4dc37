"""The segments and the mail that name a field's values, for when those values are rewritten."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import Text, cast, func, or_, select

from app import events
from app.audience.fields import field_conversion, field_values
from app.audience.fields.field_conversion import Survey
from app.audience.segments import segments
from app.audience.segments.conditions import FIELD
from app.audience.segments.operators import FOR_CHOICES, FOR_TEXT, Operator
from app.audience.segments.rules import Condition, Rules
from app.core.errors import Conflict
from app.core.inputs import BadValue, Change
from app.core.text.words import quoted
from app.models.handles import Tenant
from app.models.mail import Campaign, Template
from app.models.segments import FieldDefinition, Segment


@dataclass(frozen=True)
class Rewrite:
    """A field as it will be, and what that does to its values."""

    definition: FieldDefinition
    survey: Survey

    def apply_to(self, stored: dict[str, object]) -> Rules:
        """Returns the rules with the value of each "is" and "is not" converted like the stored values."""
        result = Rules.from_json(stored)
        for condition in self._list_conditions(result, FOR_CHOICES):
            with suppress(BadValue):
                after = field_conversion.convert(self.definition, str(condition.value), self.survey.notation)
                if field_values.as_text(after).lower() != str(condition.value).lower():  # Rules ignore case.
                    condition.value = field_values.as_text(after)
        return result

    def changes(self, stored: dict[str, object]) -> bool:
        return self.apply_to(stored) != Rules.from_json(stored)

    def may_break(self, stored: dict[str, object]) -> bool:
        """Whether the rules look for a part of a value that is rewritten, and so cannot be updated."""
        conditions = self._list_conditions(Rules.from_json(stored), {*FOR_TEXT} - {*FOR_CHOICES})
        parts = [str(each.value).lower() for each in conditions]
        rewritten = (each for each in self.survey.values if each.is_rewritten)
        return bool(parts) and any(
            part in field_values.as_text(text).lower()
            for each in rewritten
            for text in (each.before, each.after)
            for part in parts
        )

    def _list_conditions(self, rules: Rules, operators: Collection[Operator]) -> list[Condition]:
        on_fields = (each for each in rules.by_path().values() if each.type is FIELD)
        return [each for each in on_fields if each.key == self.definition.key and each.operator in operators]


@dataclass
class Uses:
    """The names of the segments that a rewrite updates, and of the segments and mail that a member must check."""

    segments_updated: list[str] = field(default_factory=list)
    segments_to_check: list[str] = field(default_factory=list)
    mail_to_check: list[str] = field(default_factory=list)


async def find(tenant: Tenant, rewrite: Rewrite, old_names: Collection[str]) -> Uses:
    saved = await segments.list_segments(tenant)
    return Uses(
        [each.name for each in saved if rewrite.changes(each.rules)],
        [each.name for each in saved if rewrite.may_break(each.rules)],
        await _list_mail_quoting(tenant, rewrite.definition.key, old_names) if old_names else [],
    )


async def update_segments(tenant: Tenant, rewrite: Rewrite) -> None:
    """Updates the segments, and the copies of them with which a campaign's failed mail can be retried.

    A running send checks each recipient against the rules that it started with, and would skip those who no longer fit.
    """
    may_send = or_(Campaign.sent_at.is_(None), Campaign.failed_count > 0)
    for campaign in await tenant.list_rows(Campaign, Campaign.frozen_segments.is_not(None), may_send):
        frozen = campaign.frozen_segments or {}
        copies = frozen["segments"]
        is_affected = any(rewrite.changes(c["rules"]) or rewrite.may_break(c["rules"]) for c in copies.values())
        if is_affected and not campaign.sent_at:
            raise Conflict(
                f"The campaign {quoted(campaign.name)} is going to a segment that depends on these values. "
                "Save this once it has finished or is cancelled."
            )
        updated = {key: copy | {"rules": rewrite.apply_to(copy["rules"]).to_json()} for key, copy in copies.items()}
        campaign.frozen_segments = frozen | {"segments": updated}
    for segment in await segments.list_segments(tenant):
        if rewrite.changes(segment.rules):
            await tenant.get(Segment, segment.id, lock=True)
            change = Change(segment.rules, rewrite.apply_to(segment.rules).to_json())
            events.audit(tenant, "segment.updated", segment, name=Change(segment.name, segment.name), rules=change)
            segment.rules = change.after


async def _list_mail_quoting(tenant: Tenant, key: str, old_names: Collection[str]) -> list[str]:
    """Names the templates and unsent campaigns with the key and a quoted old name, as in `metadata.plan == "Gold"`."""
    in_template = func.concat(Template.subject, Template.preview_text, Template.body)
    in_campaign = func.concat(*(cast(part, Text) for part in (Campaign.writing, Campaign.content, Campaign.content_b)))
    queries = (
        select(Template.name, in_template).where(in_template.contains(key, autoescape=True)),
        select(Campaign.name, in_campaign).where(
            Campaign.sent_at.is_(None), in_campaign.contains(key, autoescape=True)
        ),
    )
    literals = [f"{mark}{name}{mark}" for name in old_names for mark in "\"'"]
    found = [row for query in queries for row in await tenant.db.execute(query)]
    return sorted(name for name, text in found if any(each in text.replace('\\"', '"') for each in literals))
