"""Triggers, which mail a subscriber when an event happens."""

from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.tags import tags
from app.automations import obstacles, triggers, waiting_mail
from app.automations.triggers import TriggerDetails
from app.campaigns.templates import templates
from app.events import TRIGGER_EVENTS
from app.models.automations import Trigger
from app.models.handles import Tenant
from app.web.access import needs
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class TriggersController(Controller):
    path = "/triggers"

    @get(opt=needs(Permission.VIEW_MAIL))
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        return View(
            "automations/triggers/index.html",
            triggers=(await triggers.list_slice(tenant)).rows,
            templates={template.id: template for template in await templates.list_templates(tenant)},
            obstacles=await obstacles.list_by_trigger(tenant),
            tags={tag.id: tag for tag in await tags.list_tags(tenant)},
        )

    @get("/new", opt=needs(Permission.SEND_MAIL))
    async def new(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render_form(tenant, Form(is_active=True))

    @post(opt=needs(Permission.SEND_MAIL))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            trigger = await triggers.create(tenant, form.read(TriggerDetails))
            return await _redirect_after_save(tenant, trigger, "The trigger was created")
        return await _render_form(tenant, form)

    @get("/{trigger_id:uuid}", opt=needs(Permission.SEND_MAIL))
    async def edit(self, tenant: CurrentTenant, trigger_id: FromPath[UUID]) -> AnyResponse:
        trigger = await tenant.get(Trigger, trigger_id)
        return await _render_form(tenant, Form.from_row(TriggerDetails, trigger), trigger)

    @post("/{trigger_id:uuid}", opt=needs(Permission.SEND_MAIL))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, trigger_id: FromPath[UUID]) -> AnyResponse:
        trigger = await tenant.get(Trigger, trigger_id, lock=True)
        with form:
            form.merge(Form.from_row(TriggerDetails, trigger))
            await triggers.update(tenant, trigger, form.read(TriggerDetails))
            return await _redirect_after_save(tenant, trigger, "Saved")
        return await _render_form(tenant, form, trigger)

    @delete("/{trigger_id:uuid}", status_code=200, opt=needs(Permission.SEND_MAIL))
    async def destroy(self, tenant: CurrentTenant, trigger_id: FromPath[UUID]) -> AnyResponse:
        await triggers.delete(tenant, await tenant.get(Trigger, trigger_id))
        return Redirect(path_in(tenant, "triggers"), "The trigger was deleted.")


async def _redirect_after_save(tenant: Tenant, trigger: Trigger, done: str) -> Redirect:
    """Leads to the list, or back to a trigger that cannot send, where the reason is shown."""
    if trigger.is_active and trigger.id in await obstacles.list_by_trigger(tenant):
        return Redirect(path_in(tenant, "triggers", trigger.id), f"{done}, but it cannot send.")
    return Redirect(path_in(tenant, "triggers"), f"{done}.")


async def _render_form(tenant: Tenant, form: Form, trigger: Trigger | None = None) -> View:
    found = await templates.list_templates(tenant)
    return View(
        "automations/triggers/edit.html",
        fragment="_form.html",
        form=form,
        trigger=trigger,
        obstacle=(await obstacles.list_by_trigger(tenant)).get(trigger.id) if trigger else None,
        waiting_mails=await waiting_mail.count(tenant, trigger) if trigger else 0,
        events=TRIGGER_EVENTS.items(),
        templates=[(template.id, f"{template.name} ({template.category})") for template in found],
        tags=await tags.list_tags(tenant),
    )
