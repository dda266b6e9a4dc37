"""Every type of segment condition, each declared once, and their registry. CONTRIBUTING.md shows how to add one."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from uuid import UUID

from sqlalchemy import ColumnElement, Exists, exists, func, select

from app.audience.segments.condition_type import ConditionType, Rows
from app.audience.segments.operators import (
    FOR_CHOICES,
    FOR_DATES,
    FOR_NUMBERS,
    FOR_PRESENCE,
    FOR_TEXT,
    FOR_YES_NO,
    Comparison,
    Operator,
)
from app.audience.subscribers.labels import SOURCE_LABELS, STATUS_LABELS
from app.audience.tags import tags
from app.core.inputs import one_of
from app.core.text import addresses
from app.models.activity import Activity, EngagementType
from app.models.audience import Subscriber, SubscriberTag, Tag
from app.models.handles import Source, Tenant
from app.models.mail import Campaign
from app.models.outgoing import EmailSend, SendStatus
from app.models.segments import FieldType

_HAS_STARTED = Campaign.started_at.is_not(None)
_RECENCY = (Operator.WITHIN_DAYS, Operator.NOT_WITHIN_DAYS)
_BY_CAMPAIGN = tuple(map(Operator, ("received", "not_received", "opened", "not_opened", "clicked", "not_clicked")))
# A field with a type is offered these and `FOR_PRESENCE`.
FIELD_OPERATORS = {
    FieldType.TEXT: FOR_TEXT,
    FieldType.NUMBER: FOR_NUMBERS,
    FieldType.DATE: FOR_DATES,
    FieldType.YES_NO: FOR_YES_NO,
    FieldType.CHOICE: FOR_CHOICES,
}


def has_any_tag(tag_ids: Collection[UUID | str]) -> Exists:
    return exists().where(SubscriberTag.subscriber_id == Subscriber.id, SubscriberTag.tag_id.in_(tag_ids))


def has_received(campaign_id: UUID | str) -> Exists:
    is_sent = (EmailSend.campaign_id == campaign_id) & (EmailSend.status == SendStatus.SENT)
    return exists().where(EmailSend.subscriber_id == Subscriber.id, is_sent)


def has_activity(*kinds: EngagementType, where: ColumnElement[bool]) -> Exists:
    return exists().where(Activity.subscriber_id == Subscriber.id, Activity.deed.in_(kinds), where)


def _engaged_with_campaign(asked: Comparison) -> ColumnElement[bool]:
    if asked.operator is Operator.RECEIVED:
        return has_received(asked.value)
    kind = EngagementType(asked.operator.removeprefix("not_"))
    engaged = has_activity(kind, where=Activity.campaign_id == asked.value)
    return engaged if asked.operator in (Operator.OPENED, Operator.CLICKED) else has_received(asked.value) & ~engaged


def _engaged_recently(kind: EngagementType, asked: Comparison) -> Exists:
    # The period has no end, so what a reader does during a long send counts too.
    return has_activity(kind, where=Activity.created_at >= asked.midnights[0])


def _address_matches(asked: Comparison) -> ColumnElement[bool]:
    normalized = replace(asked, value=addresses.as_stored(asked.value))
    return normalized.apply_to(func.coalesce(Subscriber.meant_email, Subscriber.email))


async def _list_tags(tenant: Tenant) -> dict[UUID, str]:
    return tags.distinct_labels(await tags.list_tags(tenant))


async def _list_campaigns(tenant: Tenant) -> dict[UUID, str]:
    query = select(Campaign.id, Campaign.name).where(_HAS_STARTED).order_by(Campaign.started_at.desc())
    return dict((await tenant.db.execute(query)).all())


TAG = ConditionType(
    "tag",
    "Tag",
    (Operator.HAS, Operator.LACKS),
    lambda asked: has_any_tag([asked.value]),
    choices=Rows("tag", select(Tag.id), _list_tags),
)
STATUS = ConditionType(
    "status",
    "Status",
    FOR_CHOICES,
    lambda asked: Subscriber.status == asked.value,
    choices=STATUS_LABELS,
    is_never_null=True,
)
SIGNUP_DATE = ConditionType(
    "signup_date", "Signup date", FOR_DATES, lambda asked: asked.apply_to(Subscriber.created_at), is_never_null=True
)
SOURCE = ConditionType(
    "source",
    "Source",
    FOR_CHOICES,
    lambda asked: Subscriber.source == asked.value,
    choices={source: SOURCE_LABELS[source] for source in (Source.FORM, Source.IMPORT, Source.API, Source.DASHBOARD)},
    rule=one_of(Source),  # The builder offers the usual ones, and the API takes any.
    is_never_null=True,
)
CAMPAIGN = ConditionType(
    "campaign",
    "Campaign",
    _BY_CAMPAIGN,
    _engaged_with_campaign,
    choices=Rows("sent campaign", select(Campaign.id).where(_HAS_STARTED), _list_campaigns),
    sentence="{value} {operator}",
    is_never_null=True,
)
LAST_OPEN = ConditionType("last_open", "Last open", _RECENCY, partial(_engaged_recently, EngagementType.OPENED))
LAST_CLICK = ConditionType("last_click", "Last click", _RECENCY, partial(_engaged_recently, EngagementType.CLICKED))
CLICKED_LINK = ConditionType(
    "clicked_link",
    "A clicked link",
    (Operator.CONTAINS, Operator.NOT_CONTAINS),
    lambda asked: has_activity(EngagementType.FOLLOWED, where=asked.apply_to(Activity.link)),
)
EMAIL = ConditionType("email", "Email address", FOR_TEXT, _address_matches, is_never_null=True)
_FOR_NAMES = FOR_TEXT + FOR_PRESENCE
FIRST_NAME = ConditionType(
    "first_name", "First name", _FOR_NAMES, lambda asked: asked.apply_to(Subscriber.first_name), is_never_null=True
)
LAST_NAME = ConditionType(
    "last_name", "Last name", _FOR_NAMES, lambda asked: asked.apply_to(Subscriber.last_name), is_never_null=True
)
# The only one with a `key`. The builder offers each field under its own label.
FIELD = ConditionType(
    "field",
    "Fields",
    FOR_TEXT + FOR_NUMBERS + FOR_DATES + FOR_YES_NO + FOR_PRESENCE,
    lambda asked: asked.apply_to(Subscriber.fields[asked.key].astext),
)

# The registry, in the builder's order.
CONDITION_TYPES = (
    TAG,
    STATUS,
    SIGNUP_DATE,
    SOURCE,
    CAMPAIGN,
    LAST_OPEN,
    LAST_CLICK,
    CLICKED_LINK,
    EMAIL,
    FIRST_NAME,
    LAST_NAME,
    FIELD,
)
