"""One subscriber: adding, showing, editing and deleting them."""

from typing import Annotated
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.consent import history
from app.audience.fields import fields
from app.audience.subscribers import subscribers
from app.audience.tags import tags
from app.automations import participants
from app.core.inputs import Input, references
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.web.access import needs
from app.web.dashboard.audience.subscribers import subscriber_form
from app.web.dashboard.audience.subscribers.consent import consent_context
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class ChosenTags(Input):
    tags: Annotated[list[UUID], references]


class SubscribersController(Controller):
    path = "/subscribers"

    @get("/new", opt=needs(Permission.EDIT_AUDIENCE))
    async def new(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render_form(tenant, Form())

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            details = await subscriber_form.read(tenant, form, None)
            subscriber = await subscribers.create(tenant, details, form.read(ChosenTags).tags)
            note = ", and gets no mail because of an earlier opt-out" if subscriber.status.is_stopped else ""
            note = note or (", and gets no mail until an earlier pause ends" if subscriber.is_paused else "")
            return Redirect(path_in(tenant, "subscribers", subscriber.id), f"{subscriber.email} was added{note}.")
        return await _render_form(tenant, form)

    @get("/{subscriber_id:uuid}", opt=needs(Permission.VIEW_AUDIENCE))
    async def show(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id)
        return View(
            "audience/subscribers/show.html",
            form=Form(),
            defined=await fields.list_by_key(tenant),
            sequences=await participants.list_participations(tenant, subscriber),
            proof=await history.list_proof(tenant, subscriber),
            **await consent_context(tenant, subscriber),
        )

    @get("/{subscriber_id:uuid}/edit", opt=needs(Permission.EDIT_AUDIENCE))
    async def edit(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id)
        return await _render_form(tenant, await subscriber_form.build(tenant, subscriber), subscriber)

    @post("/{subscriber_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, subscriber_id: FromPath[UUID]) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id, lock=True)
        with form:
            await subscriber_form.merge(tenant, form, subscriber)
            await subscribers.update(tenant, subscriber, await subscriber_form.read(tenant, form, subscriber.fields))
            return Redirect(path_in(tenant, "subscribers", subscriber.id), "Saved.")
        return await _render_form(tenant, form, subscriber)

    @delete("/{subscriber_id:uuid}", status_code=200, opt=needs(Permission.EDIT_AUDIENCE))
    async def destroy(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id)
        await subscribers.delete(tenant, subscriber)
        return Redirect(path_in(tenant, "subscribers"), f"{subscriber.email} was deleted.")


async def _render_form(tenant: Tenant, form: Form, subscriber: Subscriber | None = None) -> View:
    return View(
        "audience/subscribers/edit.html",
        fragment="_form.html",
        form=form,
        subscriber=subscriber,
        tags=[] if subscriber else await tags.list_tags(tenant),
        defined=await fields.list_by_key(tenant),
    )
