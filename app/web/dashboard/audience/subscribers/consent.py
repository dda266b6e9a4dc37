"""A subscriber's tags, and unsubscribing or reactivating them."""

from typing import Annotated, Any
from uuid import UUID

from litestar import Controller, delete, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.consent import left_topics, reactivation, suppressions, undoing
from app.audience.consent.suppression_list import LiftRequest
from app.audience.subscribers import subscribers
from app.audience.tags import tags
from app.core.inputs import Input, reference
from app.models.audience import Status, Subscriber, Tag
from app.models.handles import Tenant
from app.web.access import needs
from app.web.dashboard.audience.subscribers import timeline
from app.web.pages import labels
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class ChosenTag(Input):
    tag_id: Annotated[UUID, reference]


class SubscriberConsentController(Controller):
    path = "/subscribers/{subscriber_id:uuid}"

    @post("/tags", opt=needs(Permission.EDIT_AUDIENCE))
    async def add_tag(self, tenant: CurrentTenant, form: SubmittedForm, subscriber_id: FromPath[UUID]) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id)
        await subscribers.tag(tenant, subscriber, await tenant.get(Tag, form.read(ChosenTag).tag_id))
        return View("audience/subscribers/_tags_changed.html", **await consent_context(tenant, subscriber))

    @delete("/tags/{tag_id:uuid}", status_code=200, opt=needs(Permission.EDIT_AUDIENCE))
    async def remove_tag(
        self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], tag_id: FromPath[UUID]
    ) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id)
        await subscribers.untag(tenant, subscriber, await tenant.get(Tag, tag_id))
        return View("audience/subscribers/_tags_changed.html", **await consent_context(tenant, subscriber))

    @post("/unsubscription", opt=needs(Permission.EDIT_AUDIENCE))
    async def unsubscribe(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id)
        await subscribers.unsubscribe(tenant, subscriber)
        return Redirect(path_in(tenant, "subscribers", subscriber.id), f"{subscriber.email} gets no more campaigns.")

    @post("/reactivation", opt=needs(Permission.EDIT_AUDIENCE))
    async def reactivate(
        self, tenant: CurrentTenant, form: SubmittedForm, subscriber_id: FromPath[UUID]
    ) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id)
        with form:
            lifting, was = form.read(LiftRequest), subscriber.status
            await reactivation.reactivate(tenant, subscriber, [lifting.status or subscriber.status], lifting.reason)
            toast = describe_lift(subscriber.email, subscriber.status, subscriber, was)
            return Redirect(path_in(tenant, "subscribers", subscriber.id), toast)
        return View("audience/subscribers/_reactivation.html", form=form, **await _undoing_context(tenant, subscriber))


def describe_lift(email: str, status: Status, subscriber: Subscriber | None, was: Status | None = None) -> str:
    """The toast after one reason against an address is lifted. It says whether the address gets mail now."""
    if status is not Status.ACTIVE:
        return f"That is lifted, but {email} still gets no campaigns: {labels.audience.REASON[status].fact}."
    if not subscriber:
        return f"{email} can be added and mailed again."
    when = "now" if was is Status.PENDING else "again"
    return f"{email} is active {when}{', and gets campaigns once their pause ends' if subscriber.is_paused else ''}."


async def consent_context(tenant: Tenant, subscriber: Subscriber) -> dict[str, Any]:
    held = (await subscribers.list_tags(tenant, [subscriber]))[subscriber.id]
    all_tags = await tags.list_tags(tenant)
    others = [tag for tag in all_tags if tag not in held]
    left = await left_topics.list_tag_ids(tenant, subscriber)
    return await _undoing_context(tenant, subscriber) | {
        "tag_labels": tags.distinct_labels(all_tags),
        "held": held,
        "left": [tag for tag in others if tag.id in left],
        "addable": [tag for tag in others if tag.id not in left],
        "timeline": await timeline.list_entries(tenant, subscriber),
    }


async def _undoing_context(tenant: Tenant, subscriber: Subscriber) -> dict[str, Any]:
    is_erased = subscriber.status.is_stopped and await suppressions.is_erased_by_reader(tenant, subscriber.email)
    return {"subscriber": subscriber, "may_undo": undoing.is_allowed(tenant), "erased_themselves": is_erased}
