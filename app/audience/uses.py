"""What uses a tag, a segment, a field, a template or a picture, and what deleting it would do there.

Some uses block the deletion. Deleting a tag that a campaign excludes, for one, would silently widen its audience.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, SQLColumnExpression, Text, and_, cast, or_, select

from app.core.errors import Conflict
from app.core.text.words import quoted
from app.models.audience import Tag
from app.models.automations import Sequence, Step, Trigger
from app.models.handles import Tenant
from app.models.mail import Campaign, Format, MailContent, Template
from app.models.readers import Image, ReaderSettings, SignupForm
from app.models.segments import FieldDefinition, Segment

Used = Tag | Segment | FieldDefinition | Template | Image


class UseKind(StrEnum):
    SEGMENT = "segment"
    CAMPAIGN = "campaign"
    TRIGGER = "trigger"
    SEQUENCE = "sequence"
    FORM = "form"
    TEMPLATE = "template"
    LOGO = "logo"
    SINGLE_MAIL = "single_mail"


@dataclass(frozen=True)
class Use:
    kind: UseKind
    id: UUID | None
    name: str
    blocks_deletion: bool
    effect: str  # What the deletion would do here, if it is not blocked.


_KINDS = {
    Segment: UseKind.SEGMENT,
    Campaign: UseKind.CAMPAIGN,
    Trigger: UseKind.TRIGGER,
    Sequence: UseKind.SEQUENCE,
    SignupForm: UseKind.FORM,
    Template: UseKind.TEMPLATE,
}


async def list_uses(tenant: Tenant, used: Used) -> list[Use]:
    match used:
        case Tag():
            return await _list_tag_uses(tenant, used.id)
        case Segment():
            return await _list_segment_uses(tenant, used.id)
        case Template():
            return await _list_template_uses(tenant, used.id)
        case Image():
            return await _list_image_uses(tenant, used.id)
        case FieldDefinition():
            asks_it = SignupForm.asks.contains([f"metadata.{used.key}"])
            return await _list(tenant, SignupForm, asks_it, effect="It would no longer ask for this field.")


async def list_offering_forms(tenant: Tenant, tag_id: UUID) -> list[Use]:
    return await _list(
        tenant, SignupForm, _mentions(tag_id, SignupForm.offered), "It would no longer offer this topic."
    )


async def refuse_if_blocked(tenant: Tenant, used: Used, noun: str) -> None:
    """Raises `Conflict` if one of its uses blocks its deletion."""
    refuse_if_any([use for use in await list_uses(tenant, used) if use.blocks_deletion], noun)


def refuse_if_any(found: Iterable[Use], noun: str) -> None:
    for use in found:
        raise Conflict(f"The {use.kind} {quoted(use.name)} uses this {noun}. Change or delete that {use.kind} first.")


async def _list_tag_uses(tenant: Tenant, tag_id: UUID) -> list[Use]:
    in_audience = _mentions(tag_id, Campaign.audience, Campaign.frozen_segments)
    return [
        *await _list(tenant, Segment, _mentions(tag_id, Segment.rules)),
        *await _list(tenant, Campaign, Campaign.sent_at.is_(None) & in_audience),
        *await _list(tenant, Trigger, Trigger.tag_id == tag_id),
        *await _list(tenant, Sequence, (Sequence.tag_id == tag_id) | _has_step(Step.tag_id == tag_id)),
        *await list_offering_forms(tenant, tag_id),
        *await _list(tenant, SignupForm, _mentions(tag_id, SignupForm.applied), "It would no longer give this tag."),
    ]


async def _list_segment_uses(tenant: Tenant, segment_id: UUID) -> list[Use]:
    return [
        *await _list(tenant, Campaign, Campaign.started_at.is_(None) & _mentions(segment_id, Campaign.audience)),
        *await _list(tenant, Sequence, _has_step(Step.segment_id == segment_id)),
    ]


async def _list_template_uses(tenant: Tenant, template_id: UUID) -> list[Use]:
    return [
        *await _list(tenant, Campaign, Campaign.started_at.is_(None) & (Campaign.template_id == template_id)),
        *await _list(tenant, Trigger, Trigger.template_id == template_id),
        *await _list(tenant, Sequence, _has_step(Step.template_id == template_id)),
    ]


async def _list_image_uses(tenant: Tenant, image_id: UUID) -> list[Use]:
    def shows_it(body: Any, body_format: Any, brand: Any) -> ColumnElement[bool]:
        # Every stored mail has the brand, but only Markdown's layouts show its logo.
        return _mentions(image_id, body) | and_(body_format == Format.MARKDOWN.value, _mentions(image_id, brand))

    in_campaign = or_(
        _mentions(image_id, Campaign.writing),
        *(
            shows_it(each["body"], each["format"].astext, each["brand"])
            for each in (Campaign.content, Campaign.content_b)
        ),
    )
    unsent, sent = "It would go out with a broken image.", "Mail that was already sent would show a broken image."
    found = [
        *await _list(tenant, Campaign, in_campaign & Campaign.started_at.is_(None), unsent),
        *await _list(tenant, Template, _mentions(image_id, Template.body), unsent),
        *await _list(
            tenant, SignupForm, _mentions(image_id, SignupForm.confirmation_body), "Its mail would show a broken image."
        ),
        *await _list(tenant, Campaign, in_campaign & Campaign.started_at.is_not(None), sent),
    ]
    if await tenant.exists(MailContent, shows_it(MailContent.body, MailContent.format, MailContent.brand)):
        found.append(Use(UseKind.SINGLE_MAIL, None, "Tests and automatic mail", False, sent))
    if await tenant.exists(ReaderSettings, logo_id=image_id):
        found.insert(0, Use(UseKind.LOGO, None, "Your logo", False, "Reader pages and new mail would have no logo."))
    return found


async def _list(tenant: Tenant, model: Any, condition: ColumnElement[bool], effect: str = "") -> list[Use]:
    """Lists the matching rows as uses. With no `effect`, they block the deletion."""
    rows = await tenant.list_rows(model, condition, order_by=model.id.desc())
    return [Use(_KINDS[model], row.id, row.label if model is Trigger else row.name, not effect, effect) for row in rows]


def _mentions(row_id: UUID, *columns: SQLColumnExpression[Any]) -> ColumnElement[bool]:
    return or_(*(cast(column, Text).contains(str(row_id)) for column in columns))


def _has_step(condition: ColumnElement[bool]) -> ColumnElement[bool]:
    return Sequence.id.in_(select(Step.sequence_id).where(condition))
