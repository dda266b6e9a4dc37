from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts import members
from app.accounts.permissions import Permission
from app.models.accounts import Member, Role
from app.models.handles import Tenant
from app.web import labels
from app.web.access import needs
from app.web.forms import Form
from app.web.responses import Answer, GoTo, View, path_in
from app.web.visit import SentForm, ThisMember, ThisTenant


class TeamController(Controller):
    path = "/team"

    @get(opt=needs(Permission.MANAGE_ORGANIZATION))
    async def index(self, tenant: ThisTenant, member: ThisMember) -> Answer:
        return await _page(tenant, member, Form.of(role=Role.MEMBER))

    @post(opt=needs(Permission.MANAGE_ORGANIZATION))
    async def create(self, tenant: ThisTenant, member: ThisMember, form: SentForm) -> Answer:
        with form:
            await members.add(tenant, member.role, added := form.read(members.NewMember))
            return GoTo(path_in(tenant, "team"), f"{added.email} can now sign in.")
        return await _page(tenant, member, form)

    @post("/{member_id:uuid}", opt=needs(Permission.MANAGE_ORGANIZATION))
    async def update(self, tenant: ThisTenant, member: ThisMember, form: SentForm, member_id: FromPath[UUID]) -> Answer:
        changed = await tenant.get(Member, member_id)
        await members.change_role(tenant, member.role, changed.id, form.read(members.RoleChoice).role)
        return GoTo(path_in(tenant) if member_id == member.id else path_in(tenant, "team"), "The role was changed.")

    @delete("/{member_id:uuid}", status_code=200, opt=needs(Permission.MANAGE_ORGANIZATION))
    async def destroy(self, tenant: ThisTenant, member: ThisMember, member_id: FromPath[UUID]) -> Answer:
        await members.remove(tenant, member.role, member_id)
        return GoTo("/") if member_id == member.id else GoTo(path_in(tenant, "team"), "They no longer have access.")


async def _page(tenant: Tenant, member: Member, form: Form) -> View:
    roles = [
        (role, label) for role, label in labels.ROLE.items() if role is not Role.OWNER or member.role is Role.OWNER
    ]
    return View("team/index.html", fragment="team/_form.html", form=form, roles=roles, team=await members.team(tenant))
