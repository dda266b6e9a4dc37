from litestar import Controller, post, route
from litestar.params import FromPath

from app.accounts import invitations, sessions, users
from app.accounts.profiles import Profile
from app.core.errors import Forbidden
from app.models.accounts import Invitation
from app.web.access import Access, needs
from app.web.forms.forms import Form
from app.web.public.sign_in import switch_session
from app.web.request_context import SentForm, ThisVisit, Visit
from app.web.responses import Answer, GoTo, View


class InvitationController(Controller):
    """The link lasts a week, so it makes a new account but never opens an existing one."""

    path = "/invitations/{token:str}"
    opt = needs(Access.PUBLIC)

    @route(http_method=["GET", "HEAD"])
    async def show(self, visit: ThisVisit, token: FromPath[str]) -> Answer:
        return await _page(visit, await invitations.by_token(visit.platform, token), Form())

    @post()
    async def accept(self, visit: ThisVisit, form: SentForm, token: FromPath[str]) -> Answer:
        invitation = await invitations.by_token(visit.platform, token)
        if (known := await users.find(visit.platform, invitation.email)) and known is not visit.user:
            raise Forbidden(f"Sign in as {invitation.email} first.")
        with form:
            user = await invitations.accept(visit.platform, invitation, form.read(Profile).name)
            answer = GoTo(f"/o/{invitation.organization.slug}", f"Welcome to {invitation.organization.name}.")
            return answer if known else await switch_session(visit, sessions.begin(visit.platform, user), answer)
        return await _page(visit, invitation, form)


async def _page(visit: Visit, invitation: Invitation, form: Form) -> View:
    known = await users.find(visit.platform, invitation.email)
    return View("sign_in/invitation.html", invitation=invitation, form=form, known=known)
