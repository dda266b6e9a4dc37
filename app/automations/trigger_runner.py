"""From events to the rows of triggered mail. Whether each may go is the engine's question, as for all mail."""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import (
    CTE,
    ColumnElement,
    Subquery,
    Text,
    case,
    exists,
    false,
    func,
    literal,
    literal_column,
    select,
    true,
)
from sqlalchemy.orm import aliased

from app.accounts import entitlements
from app.automations import obstacles, starting_events
from app.automations.starting_events import tag_id_in
from app.campaigns.templates import templates
from app.core import clock
from app.core.db.queue import Job
from app.core.db.sql import Expression, Query, insert_from, probe
from app.delivery import sends
from app.delivery.engine import eligibility
from app.events import EventType
from app.models.audience import Subscriber, SubscriberTag
from app.models.automations import Trigger
from app.models.handles import ORGANIZATION_ID, Tenant
from app.models.mail import Category, Template
from app.models.outgoing import EmailSend, Origin, SendStatus

_SUBSCRIBER = aliased(Subscriber, name="s")  # As the SQL in `eligibility` names it.


async def handle_events(tenant: Tenant, event_ids: list[UUID]) -> None:
    """Queues the mail of every trigger that waits for one of the events."""
    # Missed events come second, so that they see what the others have queued.
    for select_events in (starting_events.select_new, starting_events.select_missed):
        events = select_events(event_ids).subquery()
        types = list((await tenant.execute(select(events.c.type).distinct())).scalars())
        waiting = select(Trigger, Template).join(Template, Template.id == Trigger.template_id).order_by(Trigger.id)
        waiting = waiting.where(Trigger.is_active, Trigger.event_type.in_(types))
        for trigger, template in await tenant.db.execute(waiting):
            fired = _select_fired(trigger, template, events)
            if select_events is starting_events.select_missed:
                fired = fired.where(_was_never_mailed(tenant, trigger, template, events))
            await _queue(tenant, trigger, template, fired.cte())


def _select_fired(trigger: Trigger, template: Template, events: Subquery) -> Query:
    """Selects the events that count for the trigger, each with its subscriber and any obstacle to mailing them."""
    mail = select(
        _SUBSCRIBER.organization_id,
        _SUBSCRIBER.email.label("to_address"),
        literal(Origin.TRIGGER.value).label("origin"),
        literal(template.category is Category.TRANSACTIONAL).label("is_transactional"),
    )
    obstacle: ColumnElement[str] = literal_column(eligibility.FOR_SINGLE_MAIL, Text)
    if reason := obstacles.find_for_template(template, trigger.event_type):
        obstacle = literal(reason)
    elif _is_welcome(trigger, template):
        obstacle = case((~_has_tag(tag_id_in(events.c.payload)), "They left the tag again."), else_=obstacle)
    query = (
        select(events.c.id.label("event_id"), events.c.payload, _SUBSCRIBER.id, _SUBSCRIBER.email)
        .add_columns(obstacle.label("obstacle"))
        .join_from(events, _SUBSCRIBER, _SUBSCRIBER.id == events.c.subject)
        .join(mail.correlate(_SUBSCRIBER).lateral("e"), true())
        .where(_SUBSCRIBER.organization_id == ORGANIZATION_ID, events.c.type == trigger.event_type)
        .with_for_update(of=_SUBSCRIBER, read=True, key_share=True)
    )
    if not trigger.tag_id:
        return query
    # For a tag's event, the trigger's tag is the one joined or left. For the others, it is one that they have.
    is_about_tag = trigger.event_type.startswith("tag.")
    return query.where(tag_id_in(events.c.payload) == trigger.tag_id if is_about_tag else _has_tag(trigger.tag_id))


def _was_never_mailed(tenant: Tenant, trigger: Trigger, template: Template, events: Subquery) -> ColumnElement[bool]:
    """A missed event is made up for only once, and a transactional trigger has mailed them while they were pending."""
    mailed = select(EmailSend.id).where(
        EmailSend.subscriber_id == _SUBSCRIBER.id,
        EmailSend.automation_id == trigger.id,
        EmailSend.status.in_([SendStatus.QUEUED, SendStatus.SENT]),
        func.coalesce(EmailSend.tag_id == tag_id_in(events.c.payload), true()),
    )
    days = tenant.organization.mail_log_days
    if template.category is Category.TRANSACTIONAL and days is not None:
        # If the log may have been purged of that mail, it counts as sent.
        return ~probe(mailed) & (_SUBSCRIBER.created_at >= clock.now() - timedelta(days=days))
    return ~probe(mailed)


async def _queue(tenant: Tenant, trigger: Trigger, template: Template, fired: CTE) -> None:
    """Writes a mail for each row of `fired`: queued, skipped with its reason, or failed if it is over the quota."""
    content_id = await sends.store_content(tenant, await templates.get_content(tenant, template))
    room = await entitlements.room_for_mails(tenant)
    repeated = case((_is_repeat(trigger, fired), "The same mail was waiting already."))
    skip = func.coalesce(fired.c.obstacle, repeated) if _is_welcome(trigger, template) else fired.c.obstacle
    due = select(fired, skip.label("skip")).cte()
    place = func.count().filter(due.c.skip.is_(None)).over(order_by=due.c.event_id)
    rows = select(due, (false() if room is None else place > room).label("is_over")).cte()
    is_transactional = template.category is Category.TRANSACTIONAL
    has_topic = not is_transactional and trigger.event_type != EventType.TAG_UNSUBSCRIBED
    event = func.jsonb_build_object("type", trigger.event_type, "tag_name", rows.c.payload["tag_name"])
    adding = insert_from(
        EmailSend,
        select(rows),
        organization_id=ORGANIZATION_ID,
        subscriber_id=rows.c.id,
        to_address=rows.c.email,
        origin=Origin.TRIGGER,
        is_transactional=is_transactional,
        content_id=content_id,
        template_slug=template.slug,
        subject=template.subject,
        automation_id=trigger.id,
        once_key=func.concat_ws(" ", f"trigger {trigger.id}", rows.c.event_id, rows.c.payload["tag_id"].astext),
        tag_id=(trigger.tag_id or tag_id_in(rows.c.payload)) if has_topic else None,
        variables=case((rows.c.skip.is_(None) & ~rows.c.is_over, func.jsonb_build_object("event", event))),
        status=case((rows.c.skip.is_not(None), "skipped"), (rows.c.is_over, "failed"), else_="queued"),
        reason=func.coalesce(rows.c.skip, case((rows.c.is_over, entitlements.mails_used_up_message(tenant)))),
    )
    added = adding.on_conflict_do_nothing().returning(EmailSend.status).cte()
    counted = await tenant.execute(select(func.count()).where(added.c.status == SendStatus.QUEUED))
    if queued := counted.scalar_one():
        await entitlements.reserve_mails(tenant, queued, Origin.TRIGGER)
        tenant.transaction.enqueue(Job.DELIVER)


def _is_welcome(trigger: Trigger, template: Template) -> bool:
    return trigger.event_type == EventType.TAG_SUBSCRIBED and template.category is not Category.TRANSACTIONAL


def _is_repeat(trigger: Trigger, fired: CTE) -> ColumnElement[bool]:
    """Whoever joins a tag again while its welcome still waits, here or in the queue, gets only that one."""
    tag_id = tag_id_in(fired.c.payload)
    waiting = select(EmailSend.id).filter_by(
        subscriber_id=fired.c.id, tag_id=tag_id, status=SendStatus.QUEUED, leased_by=None, automation_id=trigger.id
    )
    return (func.row_number().over(partition_by=(fired.c.id, tag_id), order_by=fired.c.event_id) > 1) | probe(waiting)


def _has_tag(tag_id: Expression | UUID) -> ColumnElement[bool]:
    return exists().where(SubscriberTag.subscriber_id == _SUBSCRIBER.id, SubscriberTag.tag_id == tag_id)
