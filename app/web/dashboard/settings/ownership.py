"""What only an owner may do: export, hand over or delete the organization."""

from typing import Annotated
from uuid import UUID

from litestar import Controller, get, post

from app import events
from app.accounts import deletion, members
from app.accounts.permissions import Permission
from app.core.errors import Invalid
from app.core.inputs import Input, reference
from app.models.handles import Tenant
from app.privacy import organization_export
from app.web.access import needs
from app.web.dashboard.settings import team_questions
from app.web.forms.confirmations import ask_first
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, CurrentMember, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Download, Redirect, View, path_in


class NewOwner(Input):
    member_id: Annotated[UUID, reference]


class OwnershipController(Controller):
    path = "/ownership"
    opt = needs(Permission.OWN_ORGANIZATION)

    @get()
    async def show(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render(tenant, Form(), "_handover.html")

    @post()
    async def hand_over(
        self, request: AnyRequest, tenant: CurrentTenant, member: CurrentMember, form: SubmittedForm
    ) -> AnyResponse:
        with form:
            owner, losses = await members.transfer_ownership(tenant, member, form.read(NewOwner).member_id)
            toast = f"{owner.user.name_and_address} is an owner now, and you are an admin."
            return ask_first(request, team_questions.hand_over(owner, losses), Redirect(path_in(tenant, "team"), toast))
        return await _render(tenant, form, "_handover.html")

    @get("/export")
    async def export(self, tenant: CurrentTenant) -> AnyResponse:
        events.audit(tenant, "organization.exported_whole", tenant.organization)
        return Download(tenant, f"{tenant.organization.slug}.zip", organization_export.stream)

    @post("/deletion", opt=needs(Permission.OWN_ORGANIZATION, "The log goes with it. The billing history records it."))
    async def destroy(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        organization = tenant.organization
        with form:
            if form.value("confirmation").strip() != organization.slug:
                raise Invalid(confirmation=f"Type {organization.slug} to confirm.")
            await deletion.close(tenant)
            return Redirect("/", f"{organization.name} is deleted.")
        return await _render(tenant, form, "_deletion.html")


async def _render(tenant: Tenant, form: Form, fragment: str) -> View:
    team = await members.list_members(tenant)
    others = [(each.id, each.user.name_and_address) for each in team if each.user_id != tenant.actor.user_id]
    return View("settings/ownership/show.html", fragment=fragment, form=form, others=others)
