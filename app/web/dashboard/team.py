from collections import Counter
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts import api_keys, grants, invitations, members
from app.accounts.permissions import Permission, grantable_by
from app.models.accounts import Member, Role
from app.models.handles import Tenant
from app.web import labels
from app.web.access import needs
from app.web.forms import Form
from app.web.responses import Answer, GoTo, View, path_in
from app.web.visit import SentForm, ThisMember, ThisTenant


class TeamController(Controller):
    path = "/team"
    opt = needs(Permission.MANAGE_ORGANIZATION)

    @get()
    async def index(self, tenant: ThisTenant, member: ThisMember) -> Answer:
        return await _page(tenant, member, Form.of(role=Role.MEMBER))

    @post()
    async def invite(self, tenant: ThisTenant, member: ThisMember, form: SentForm) -> Answer:
        with form:
            await invitations.invite(tenant, member, invited := form.read(invitations.NewMember))
            return _sent(tenant, invited.email)
        return await _page(tenant, member, form)

    @post("/invitations/{invitation_id:uuid}")
    async def resend(self, tenant: ThisTenant, member: ThisMember, invitation_id: FromPath[UUID]) -> Answer:
        return _sent(tenant, (await invitations.resend(tenant, member, invitation_id)).email)

    @delete("/invitations/{invitation_id:uuid}", status_code=200)
    async def revoke(self, tenant: ThisTenant, invitation_id: FromPath[UUID]) -> Answer:
        await invitations.revoke(tenant, invitation_id)
        return GoTo(path_in(tenant, "team"), "The invitation no longer works.")

    @post("/{member_id:uuid}")
    async def update(self, tenant: ThisTenant, member: ThisMember, form: SentForm, member_id: FromPath[UUID]) -> Answer:
        changed = await tenant.get(Member, member_id)
        await members.change_role(tenant, member.role, changed.id, form.read(members.RoleChoice).role)
        return GoTo(path_in(tenant) if member_id == member.id else path_in(tenant, "team"), "The role was changed.")

    @delete("/{member_id:uuid}", status_code=200)
    async def destroy(self, tenant: ThisTenant, member: ThisMember, member_id: FromPath[UUID]) -> Answer:
        await members.remove(tenant, member.role, member_id)
        return GoTo("/") if member_id == member.id else GoTo(path_in(tenant, "team"), "They no longer have access.")


def _sent(tenant: Tenant, email: str) -> Answer:
    is_mailed = tenant.settings.has_provider and not tenant.organization.is_sample
    said = (
        f"An invitation is on its way to {email}."
        if is_mailed
        else "No mail is leaving, so the link is in the terminal where Postwren runs."
    )
    return GoTo(path_in(tenant, "team"), said)


async def _page(tenant: Tenant, member: Member, form: Form) -> View:
    subscription = await grants.subscription_of(tenant)
    return View(
        "team/index.html",
        fragment="team/_form.html",
        form=form,
        keys_made=Counter(key.made_by_id for key in await api_keys.every(tenant) if not key.is_expired),
        roles={role: labels.ROLE[role] for role in grantable_by(member.role)},
        team=await members.team(tenant),
        invitations=await invitations.every(tenant),
        per_seat=subscription if subscription and subscription.status.is_live and subscription.is_per_seat else None,
    )
