"""Accepting an invitation by its mailed link."""

from litestar import Controller, post, route
from litestar.params import FromPath

from app.accounts import invitations, sessions, users
from app.accounts.profiles import Profile
from app.core.errors import Forbidden
from app.models.accounts import Invitation
from app.web.access import Access, needs
from app.web.forms.forms import Form
from app.web.public.sign_in import switch_session
from app.web.request_context import Current, RequestContext, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View


class InvitationController(Controller):
    """The link lasts a week, so it makes a new account but never opens an existing one."""

    path = "/invitations/{token:str}"
    opt = needs(Access.PUBLIC)

    @route(http_method=["GET", "HEAD"])
    async def show(self, current: Current, token: FromPath[str]) -> AnyResponse:
        return await _render(current, await invitations.get_by_token(current.platform, token), Form())

    @post()
    async def accept(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        invitation = await invitations.get_by_token(current.platform, token)
        known = await users.find_by_email(current.platform, invitation.email)
        if known and known is not current.user:
            raise Forbidden(f"Sign in as {invitation.email} first.")
        with form:
            user = await invitations.accept(current.platform, invitation, form.read(Profile).name)
            done = Redirect(f"/o/{invitation.organization.slug}", f"Welcome to {invitation.organization.name}.")
            return done if known else await switch_session(current, sessions.create(current.platform, user), done)
        return await _render(current, invitation, form)


async def _render(current: RequestContext, invitation: Invitation, form: Form) -> View:
    known = await users.find_by_email(current.platform, invitation.email)
    return View("sign_in/invitation.html", invitation=invitation, form=form, known=known)
