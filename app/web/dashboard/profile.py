"""A user's own profile: their name, devices, invitations and memberships."""

from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts import invitations, members, profiles, sessions
from app.accounts.profiles import Profile
from app.core.errors import NotFound
from app.core.security import signing
from app.web import cookies
from app.web.access import OWN_ACCOUNT, Access, needs
from app.web.dashboard.settings import team_questions
from app.web.forms.confirmations import ask_first
from app.web.forms.forms import Form
from app.web.public.sign_in import switch_session
from app.web.request_context import Current, RequestContext, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View

_OWN = needs(Access.SIGNED_IN, OWN_ACCOUNT)


class ProfileController(Controller):
    path = "/profile"
    opt = needs(Access.SIGNED_IN)

    @get()
    async def show(self, current: Current) -> AnyResponse:
        return await _render(current, Form.from_row(Profile, current.user))

    @post(opt=_OWN)
    async def update(self, current: Current, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(Form.from_row(Profile, current.user))
            form.read(Profile).apply_to(current.user)
            return Redirect("/profile", "Saved.")
        return await _render(current, form)

    @delete("/sessions/{session_id:uuid}", status_code=200, opt=_OWN)
    async def sign_out_one(self, current: Current, session_id: FromPath[UUID]) -> AnyResponse:
        await sessions.end_one(current.platform, current.signed_in, session_id)
        return Redirect("/profile", "That device is signed out.")

    @delete("/sessions", status_code=200, opt=_OWN)
    async def sign_out_others(self, current: Current) -> AnyResponse:
        await sessions.end_others(current.platform, current.signed_in, cookies.SESSION.read(current.request))
        return Redirect("/profile", "Every other device is signed out.")

    @post("/invitations/{invitation_id:uuid}")
    async def accept(self, current: Current, invitation_id: FromPath[UUID]) -> AnyResponse:
        invitation = await invitations.get_for_user(current.platform, current.signed_in, invitation_id)
        await invitations.accept(current.platform, invitation)
        return Redirect(f"/o/{invitation.organization.slug}", f"Welcome to {invitation.organization.name}.")

    @delete("/invitations/{invitation_id:uuid}", status_code=200)
    async def decline(self, current: Current, invitation_id: FromPath[UUID]) -> AnyResponse:
        invitation = await invitations.get_for_user(current.platform, current.signed_in, invitation_id)
        await invitations.decline(current.platform, invitation)
        return Redirect("/profile", "The invitation is declined.")

    @delete("/memberships/{member_id:uuid}", status_code=200)
    async def leave(self, current: Current, member_id: FromPath[UUID]) -> AnyResponse:
        member = next((each for each in current.memberships if each.id == member_id), None)
        if not member:
            raise NotFound
        losses = await members.remove(await current.platform.tenant(member.organization), member.role, member.id)
        done = Redirect("/profile", f"You have left {member.organization.name}.")
        return ask_first(current.request, team_questions.leaving(member, losses), done)

    @delete(status_code=200)
    async def destroy(self, current: Current) -> AnyResponse:
        email = current.signed_in.email
        losses = await profiles.delete_account(current.platform, current.signed_in)
        done = await switch_session(current, "", Redirect("/sign-in", "Your account is deleted."))
        return ask_first(current.request, team_questions.account_deletion(email, losses), done)


async def _render(current: RequestContext, form: Form) -> View:
    return View(
        "profile/show.html",
        fragment="_form.html",
        form=form,
        sessions=await sessions.list_sessions(current.platform, current.signed_in),
        own_hash=signing.token_hash(cookies.SESSION.read(current.request)),
        invitations=await invitations.list_for_address(current.platform, current.signed_in.email),
        zone=current.memberships[0].organization.time_zone if current.memberships else "UTC",
    )
