"""The team: its members, their roles, and invitations."""

from collections import Counter
from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts import api_keys, grants, invitations, members
from app.accounts.permissions import Permission, list_grantable_roles
from app.models.accounts import Member, Role
from app.models.handles import Tenant
from app.web.access import needs
from app.web.dashboard.settings import team_questions
from app.web.forms.confirmations import ask_first
from app.web.forms.forms import Form
from app.web.pages import labels
from app.web.request_context import AnyRequest, CurrentMember, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class TeamController(Controller):
    path = "/team"
    opt = needs(Permission.MANAGE_ORGANIZATION)

    @get()
    async def index(self, tenant: CurrentTenant, member: CurrentMember) -> AnyResponse:
        return await _render(tenant, member, Form(role=Role.MEMBER))

    @post()
    async def invite(self, tenant: CurrentTenant, member: CurrentMember, form: SubmittedForm) -> AnyResponse:
        with form:
            invitee = form.read(invitations.NewMember)
            await invitations.invite(tenant, member, invitee)
            return _redirect_after_invite(tenant, invitee.email)
        return await _render(tenant, member, form)

    @get("/invitations")
    async def list_invitations(self, tenant: CurrentTenant, member: CurrentMember) -> AnyResponse:
        """The list of invitations, which the page polls while one's mail is waiting."""
        return View("settings/team/_invitations.html", **await _invitations_context(tenant, member))

    @post("/invitations/{invitation_id:uuid}")
    async def resend(self, tenant: CurrentTenant, member: CurrentMember, invitation_id: FromPath[UUID]) -> AnyResponse:
        return _redirect_after_invite(tenant, (await invitations.resend(tenant, member, invitation_id)).email)

    @delete("/invitations/{invitation_id:uuid}", status_code=200)
    async def revoke(self, tenant: CurrentTenant, invitation_id: FromPath[UUID]) -> AnyResponse:
        await invitations.revoke(tenant, invitation_id)
        return Redirect(path_in(tenant, "team"), "The invitation no longer works.")

    @post("/{member_id:uuid}")
    async def update(
        self,
        request: AnyRequest,
        tenant: CurrentTenant,
        member: CurrentMember,
        form: SubmittedForm,
        member_id: FromPath[UUID],
    ) -> AnyResponse:
        changed = await tenant.get(Member, member_id)
        before, role = changed.role, form.read(members.RoleChoice).role
        losses = await members.update_role(tenant, member.role, changed.id, role)
        if role is before:
            return Redirect(path_in(tenant, "team"), f"{changed.user.label} has that role already.")
        done = Redirect(path_in(tenant) if member_id == member.id else path_in(tenant, "team"), "The role was changed.")
        return ask_first(request, team_questions.role_change(changed, before, losses), done)

    @delete("/{member_id:uuid}", status_code=200)
    async def destroy(
        self, request: AnyRequest, tenant: CurrentTenant, member: CurrentMember, member_id: FromPath[UUID]
    ) -> AnyResponse:
        removed = await tenant.get(Member, member_id)
        losses = await members.remove(tenant, member.role, member_id)
        if member_id == member.id:
            return ask_first(request, team_questions.leaving(removed, losses), Redirect("/"))
        done = Redirect(path_in(tenant, "team"), "They no longer have access.")
        return ask_first(request, team_questions.removal(removed, losses), done)


def _redirect_after_invite(tenant: Tenant, email: str) -> AnyResponse:
    printed = "No mail is leaving, so the link is in the terminal where Postwren runs."
    toast = f"An invitation to {email} is being sent." if invitations.are_mailed(tenant) else printed
    return Redirect(path_in(tenant, "team"), toast)


async def _render(tenant: Tenant, member: Member, form: Form) -> View:
    subscription = await grants.find_subscription(tenant)
    return View(
        "settings/team/index.html",
        fragment="_form.html",
        form=form,
        keys_made=Counter(key.made_by_id for key in await api_keys.list_keys(tenant) if not key.is_expired),
        team=await members.list_members(tenant),
        per_seat=subscription if subscription and subscription.status.is_live and subscription.is_per_seat else None,
        **await _invitations_context(tenant, member),
    )


async def _invitations_context(tenant: Tenant, member: Member) -> dict[str, Any]:
    return {
        "invitations": await invitations.list_invitations(tenant),
        "mails": await invitations.mails_by_invitation(tenant),
        "roles": {role: labels.settings.ROLE[role] for role in list_grantable_roles(member.role)},
    }
