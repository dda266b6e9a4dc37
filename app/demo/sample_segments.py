"""The sample organization's fields and segments."""

from app.audience.fields import fields
from app.audience.fields.fields import FieldDetails, FieldKey
from app.audience.segments import segments
from app.audience.segments.operators import Operator
from app.audience.segments.rules import Condition, Group, Match, Rules, Subject
from app.demo.people import BREWS
from app.models.audience import Tag
from app.models.handles import Tenant
from app.models.segments import FieldType, ReaderAccess


async def add_to(tenant: Tenant, events: Tag) -> None:
    for details in (
        FieldDetails(label="City", reader_access=ReaderAccess.EDITABLE),
        FieldDetails(label="Brews", type=FieldType.CHOICE, options=BREWS, reader_access=ReaderAccess.EDITABLE),
        FieldDetails(label="Orders", type=FieldType.NUMBER),
    ):
        await fields.create(tenant, details, FieldKey())
    cities = [Condition(Subject("field"), Operator.IS, city, "city") for city in ("Bristol", "Leeds")]
    for name, groups in {
        "New this month": [Group([Condition(Subject("signup_date"), Operator.WITHIN_DAYS, 30)])],
        "Regulars": [Group([Condition(Subject("field"), Operator.AT_LEAST, 10, "orders")])],
        "Tastings in England": [
            Group([Condition(Subject("tag"), Operator.HAS, str(events.id))]),
            Group(cities, Match.ANY),
        ],
    }.items():
        await segments.create(tenant, segments.SegmentName(name=name), Rules(groups))
