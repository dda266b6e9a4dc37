"""The preference page and one-click unsubscribe, each as one statement that runs with no transaction and no ORM.

A whole list may arrive within minutes of a campaign. These cover the common case, and `preferences.py` every other.
"""

import json
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

from sqlalchemy import Text, Uuid, bindparam, func, or_, select

from app.audience.consent import statements, statuses, suppressions
from app.audience.consent.statements import NOW
from app.audience.preferences import appearance, preferences
from app.audience.subscribers import duplicates
from app.audience.tables import ORGANIZATIONS, SUBSCRIBER_TAGS, SUBSCRIBERS, TAGS
from app.audience.tags import expressions
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job, enqueue
from app.core.db.sql import ZERO, Query, array_of, constant, insert_from, probe, subselect
from app.mail.links.links import ReaderLink
from app.models.accounts import Organization
from app.models.activity import EngagementType, Hit
from app.models.audience import Status, Subscriber, Tag
from app.models.handles import Actor
from app.models.outgoing import EmailSend
from app.models.readers import ReaderSettings

_DEFAULT_APPEARANCE = vars(appearance.Appearance()) | {"logo_id": None}
_SEND_ID = bindparam("send", type_=Uuid)
_PERSON = SUBSCRIBERS.c
_IS_ACTIVE_READER = (_PERSON.id == bindparam("subscriber")) & (_PERSON.status == constant(Status.ACTIVE))


class PageData(NamedTuple):
    """The cacheable part of the preference page: everything except the address."""

    locale: str | None
    is_untracked: bool
    organization: str  # This and the rest are JSON.
    appearance: str | None
    topics: str | None

    def unpack(self, email: str) -> tuple[Organization, SimpleNamespace, dict[str, Any]]:
        """The organization, its appearance, and the template's other variables, as stand-ins with only these values."""
        subscriber = Subscriber(status=Status.ACTIVE, locale=self.locale, is_untracked=self.is_untracked)
        topics = [(topic.pop("is_chosen"), Tag(**topic)) for topic in json.loads(self.topics or "[]")]
        chosen = [tag for is_chosen, tag in topics if is_chosen]
        grouped = preferences.group_by_category([tag for _, tag in topics], chosen)
        return (
            Organization(**json.loads(self.organization)),
            SimpleNamespace(**(json.loads(self.appearance) if self.appearance else _DEFAULT_APPEARANCE)),
            {"reader": SimpleNamespace(email=email, subscriber=subscriber, fresh=None), "topics": grouped},
        )


async def load_page(database: Database, link: ReaderLink) -> tuple[str, PageData] | None:
    """The reader's address and page. Returns None unless they are a subscriber who gets mail and has not paused it."""
    row = await database.one_statement(_page_query(), subscriber=link.subscriber_id, now=clock.now())
    return (row[0], PageData(*row[1:])) if row else None


async def unsubscribe(database: Database, link: ReaderLink, actor: Actor) -> bool:
    """Returns False, and changes nothing, unless it is an active subscriber's only record, at the address mailed."""
    parameters = statements.common_parameters(actor) | {"subscriber": link.subscriber_id, "send": link.send_id}
    row = await database.one_statement(_unsubscribe_statement(), **parameters)
    if row and row["is_pending"] and database.queue:
        await enqueue(database.queue, Job.DISPATCH_EVENTS, {"organization_id": str(row["organization_id"])})
    return row is not None


@cache
def _page_query() -> Query:
    organization, held = ORGANIZATIONS.c, SUBSCRIBER_TAGS.c
    is_chosen = probe(subselect(SUBSCRIBER_TAGS).where(held.subscriber_id == _PERSON.id, held.tag_id == TAGS.c.id))
    topics = subselect(TAGS, *TAGS.c["id", "name", "display_name", "description", "category"])
    topics = topics.add_columns(is_chosen.label("is_chosen")).order_by(*expressions.DISPLAY_ORDER)
    topics = topics.where(TAGS.c.organization_id == organization.id, expressions.is_topic())
    about = select(*organization["name", "postal_address", "locale", "tracking"]).correlate(ORGANIZATIONS)
    settings = select(ReaderSettings).where(ReaderSettings.organization_id == organization.id).correlate(ORGANIZATIONS)
    as_json = [
        (func.to_json, about.subquery()),
        (func.to_json, settings.subquery()),
        (func.json_agg, topics.subquery()),
    ]
    return (
        select(*_PERSON["email", "locale", "is_untracked"])
        .add_columns(*(select(convert(rows.table_valued())).scalar_subquery() for convert, rows in as_json))
        .join_from(SUBSCRIBERS, ORGANIZATIONS)
        .where(
            _IS_ACTIVE_READER,
            or_(_PERSON.paused_until.is_(None), _PERSON.paused_until <= NOW),
            suppressions.strictest_reason(_PERSON.email, _PERSON.organization_id).is_(None),
        )
    )


@cache
def _unsubscribe_statement() -> Query:
    """The statement of `statuses.stop` with no tenant at hand. It also counts the unsubscribe for the mail."""
    send, hits = EmailSend.__table__, Hit.metadata.tables[Hit.__tablename__]
    has_moved = subselect(send).where(send.c.id == _SEND_ID, send.c.to_address != _PERSON.email).exists()
    others = duplicates.sharing_ids(_PERSON.email, _PERSON.meant_email, _PERSON.organization_id)
    change = statuses.build_stop(Status.UNSUBSCRIBED, _IS_ACTIVE_READER, ~has_moved, func.cardinality(others) == ZERO)
    types = func.jsonb_array_elements_text(ORGANIZATIONS.c.awaited_events, type_=Text)
    awaited = subselect(ORGANIZATIONS, types).where(ORGANIZATIONS.c.id == change.changed.c.organization_id)
    entry, event = change.build_records(awaited=array_of(awaited))
    deed = constant(EngagementType.UNSUBSCRIBED)
    hit = insert_from(hits, select(change.changed), email_send_id=_SEND_ID, deed=deed, created_at=NOW)
    emitted = event.returning(*event.table.c["organization_id", "is_pending"]).cte()
    return statements.combine(select(emitted), entry, hit)
