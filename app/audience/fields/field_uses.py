"""The segments and the mail that name a field's values, for when those values are rewritten."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import Text, cast, func, or_, select

from app import events
from app.audience.fields import field_conversion, field_values
from app.audience.fields.field_conversion import Survey
from app.audience.segments import segments
from app.audience.segments.conditions import FIELD
from app.audience.segments.operators import FOR_CHOICES, FOR_TEXT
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

    def followed(self, stored: dict[str, object]) -> Rules:
        """The rules, with each "is" and "is not" naming its value as that will be written."""
        result = Rules.from_json(stored)
        for condition in self._text_conditions(result):
            if condition.operator in FOR_CHOICES:
                with suppress(BadValue):
                    after = field_conversion.convert(self.definition, str(condition.value), self.survey.notation)
                    if field_values.as_text(after).lower() != str(condition.value).lower():  # Rules ignore case.
                        condition.value = field_values.as_text(after)
        return result

    def is_named_in(self, stored: dict[str, object]) -> bool:
        return self.followed(stored) != Rules.from_json(stored)

    def may_upset(self, stored: dict[str, object]) -> bool:
        """Whether the rules look for a part of a value that is rewritten, which cannot be followed."""
        conditions = self._text_conditions(Rules.from_json(stored))
        parts = [str(each.value).lower() for each in conditions if each.operator not in FOR_CHOICES]
        rewritten = (each for each in self.survey.values if each.is_rewritten)
        return bool(parts) and any(
            part in field_values.as_text(text).lower()
            for each in rewritten
            for text in (each.before, each.after)
            for part in parts
        )

    def _text_conditions(self, within: Rules) -> Iterator[Condition]:
        for condition in within.by_path().values():
            is_about_it = condition.type is FIELD and condition.key == self.definition.key
            if is_about_it and condition.operator in FOR_TEXT:
                yield condition


@dataclass
class Uses:
    """By name. The segments that are updated, and what a member has to look at."""

    segments_updated: list[str] = field(default_factory=list)
    segments_to_check: list[str] = field(default_factory=list)
    mail_to_check: list[str] = field(default_factory=list)


async def find(tenant: Tenant, rewrite: Rewrite, old_names: Collection[str]) -> Uses:
    every = await segments.list_segments(tenant)
    return Uses(
        [each.name for each in every if rewrite.is_named_in(each.rules)],
        [each.name for each in every if rewrite.may_upset(each.rules)],
        await _list_mail_quoting(tenant, rewrite.definition.key, old_names) if old_names else [],
    )


async def update_segments(tenant: Tenant, rewrite: Rewrite) -> None:
    """Updates the segments, and the copies of them with which a campaign's failed mail can be retried.

    A running send checks each recipient against the rules that it started with, and would skip those who no longer fit.
    """
    may_send = or_(Campaign.sent_at.is_(None), Campaign.failed_count > 0)
    for campaign in await tenant.db.scalars(select(Campaign).where(Campaign.frozen_segments.is_not(None), may_send)):
        frozen = campaign.frozen_segments or {}
        copies = frozen["segments"]
        is_affected = any(rewrite.is_named_in(c["rules"]) or rewrite.may_upset(c["rules"]) for c in copies.values())
        if is_affected and not campaign.sent_at:
            raise Conflict(
                f"The campaign {quoted(campaign.name)} is going to a segment that depends on these values. "
                "Save this once it has finished or is cancelled."
            )
        followed = {key: copy | {"rules": rewrite.followed(copy["rules"]).to_json()} for key, copy in copies.items()}
        campaign.frozen_segments = frozen | {"segments": followed}
    for segment in await segments.list_segments(tenant):
        if rewrite.is_named_in(segment.rules):
            await tenant.get(Segment, segment.id, lock=True)
            change = Change(segment.rules, rewrite.followed(segment.rules).to_json())
            events.audit(tenant, "segment.updated", segment, name=Change(segment.name, segment.name), rules=change)
            segment.rules = change.after


async def _list_mail_quoting(tenant: Tenant, key: str, old_names: Collection[str]) -> list[str]:
    """Templates and unsent campaigns with the key and a quoted name, as in `{% if metadata.plan == "Gold" %}`."""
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
