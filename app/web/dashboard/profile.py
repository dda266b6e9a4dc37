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
from app.web.request_context import SentForm, ThisVisit, Visit
from app.web.responses import Answer, GoTo, View

_OWN = needs(Access.SIGNED_IN, OWN_ACCOUNT)


class ProfileController(Controller):
    path = "/profile"
    opt = needs(Access.SIGNED_IN)

    @get()
    async def show(self, visit: ThisVisit) -> Answer:
        return await _page(visit, Form.showing(Profile, visit.user))

    @post(opt=_OWN)
    async def update(self, visit: ThisVisit, form: SentForm) -> Answer:
        with form:
            form.merge(Form.showing(Profile, visit.user))
            form.read(Profile).apply_to(visit.user)
            return GoTo("/profile", "Saved.")
        return await _page(visit, form)

    @delete("/sessions/{session_id:uuid}", status_code=200, opt=_OWN)
    async def sign_out_one(self, visit: ThisVisit, session_id: FromPath[UUID]) -> Answer:
        await sessions.end_one(visit.platform, visit.signed_in, session_id)
        return GoTo("/profile", "That device is signed out.")

    @delete("/sessions", status_code=200, opt=_OWN)
    async def sign_out_others(self, visit: ThisVisit) -> Answer:
        await sessions.end_others(visit.platform, visit.signed_in, cookies.SESSION.read(visit.request))
        return GoTo("/profile", "Every other device is signed out.")

    @post("/invitations/{invitation_id:uuid}")
    async def accept(self, visit: ThisVisit, invitation_id: FromPath[UUID]) -> Answer:
        invitation = await invitations.by_id(visit.platform, visit.signed_in, invitation_id)
        await invitations.accept(visit.platform, invitation)
        return GoTo(f"/o/{invitation.organization.slug}", f"Welcome to {invitation.organization.name}.")

    @delete("/invitations/{invitation_id:uuid}", status_code=200)
    async def decline(self, visit: ThisVisit, invitation_id: FromPath[UUID]) -> Answer:
        await invitations.decline(
            visit.platform, await invitations.by_id(visit.platform, visit.signed_in, invitation_id)
        )
        return GoTo("/profile", "The invitation is declined.")

    @delete("/memberships/{member_id:uuid}", status_code=200)
    async def leave(self, visit: ThisVisit, member_id: FromPath[UUID]) -> Answer:
        if not (member := next((each for each in visit.memberships if each.id == member_id), None)):
            raise NotFound
        losses = await members.remove(await visit.platform.tenant(member.organization), member.role, member.id)
        done = GoTo("/profile", f"You have left {member.organization.name}.")
        return ask_first(visit.request, team_questions.leaving(member, losses), done)

    @delete(status_code=200)
    async def destroy(self, visit: ThisVisit) -> Answer:
        email = visit.signed_in.email
        losses = await profiles.delete_account(visit.platform, visit.signed_in)
        done = await switch_session(visit, "", GoTo("/sign-in", "Your account is deleted."))
        return ask_first(visit.request, team_questions.account_deletion(email, losses), done)


async def _page(visit: Visit, form: Form) -> View:
    return View(
        "profile/show.html",
        fragment="profile/_form.html",
        form=form,
        sessions=await sessions.of(visit.platform, visit.signed_in),
        own_hash=signing.token_hash(cookies.SESSION.read(visit.request)),
        invitations=await invitations.waiting_for(visit.platform, visit.signed_in.email),
        zone=visit.memberships[0].organization.time_zone if visit.memberships else "UTC",
    )
