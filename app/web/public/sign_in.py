"""Signing in by a mailed link or through OpenID Connect, and signing out."""

from litestar import Controller, get, post, route
from litestar.params import FromPath

from app.accounts import openid, sessions, sign_in, users
from app.core.errors import DeadLink, Forbidden
from app.models.handles import Platform, across_tenants
from app.web import cookies
from app.web.access import OWN_ACCOUNT, Access, needs
from app.web.forms.forms import Form
from app.web.request_context import Current, CurrentPlatform, RequestContext, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View


class SignInController(Controller):
    path = "/sign-in"

    @get(opt=needs(Access.PUBLIC))
    async def new(self, current: Current, form: SubmittedForm) -> AnyResponse:
        if current.user:
            return Redirect(sign_in.local_path(form.value("next")) or "/")
        return View("sign_in/new.html", form=form, is_set_up=await users.has_any(current.platform))

    @post(opt=needs(Access.PUBLIC, OWN_ACCOUNT))
    async def create(self, platform: CurrentPlatform, form: SubmittedForm) -> AnyResponse:
        with form:
            asked = form.read(sign_in.LinkRequest)
            await sign_in.request_link(platform, asked)
            is_mailed = platform.settings.has_provider
            return View("sign_in/sent.html", **vars(asked), is_mailed=is_mailed, minutes=sign_in.MINUTES)
        return View("sign_in/new.html", form=form, is_set_up=True)

    @route("/{token:str}", http_method=["GET", "HEAD"], opt=needs(Access.PUBLIC))
    async def show(self, platform: CurrentPlatform, token: FromPath[str]) -> AnyResponse:
        try:
            return View("sign_in/confirm.html", email=await sign_in.get_address(platform, token))
        except DeadLink as error:
            return await _offer_a_new_link(platform, token, error)

    @post("/{token:str}", opt=needs(Access.PUBLIC, OWN_ACCOUNT))
    async def redeem(self, current: Current, token: FromPath[str]) -> AnyResponse:
        try:
            session_token, next_path = await sign_in.redeem(current.platform, token)
        except DeadLink as error:
            return await _offer_a_new_link(current.platform, token, error)
        return await switch_session(current, session_token, Redirect(next_path or "/"))


async def _offer_a_new_link(platform: Platform, token: str, error: DeadLink) -> View:
    """The sign-in form, filled in with the address and the destination of a link that no longer works."""
    email, next_path = await sign_in.find_request(platform, token)
    form = Form(email=email, next=next_path).with_refusal(error)
    return View("sign_in/new.html", form=form, is_set_up=True, is_dead=True)


class OpenIdController(Controller):
    path = "/sso"
    opt = needs(Access.PUBLIC)

    @get()
    async def begin(self, current: Current, form: SubmittedForm) -> AnyResponse:
        await current.platform.transaction.commit()
        url, attempt = await openid.begin(current.platform.settings, form.value("next"))
        response = Redirect(url)
        response.set_cookie(cookies.OPENID.build(current.request, attempt))
        return response

    @get("/callback")
    async def finish(self, current: Current, form: SubmittedForm) -> AnyResponse:
        """The identity provider's callback. It commits first, to hold no connection while the provider is asked."""
        await current.platform.transaction.commit()
        database = current.platform.transaction.database
        attempt = openid.parse_attempt(database.settings, cookies.OPENID.read(current.request))
        next_path = attempt.next_path if attempt else ""
        response = Redirect(next_path or "/")
        response.set_cookie(cookies.OPENID.build(current.request, ""))
        try:
            claims = await openid.finish(database.settings, attempt, form.value("state"), form.value("code"))
            async with across_tenants(database, current.platform.actor) as current.platform:
                token = sessions.create(current.platform, await openid.get_or_register(current.platform, claims))
                return await switch_session(current, token, response)
        except Forbidden as error:
            return View("sign_in/new.html", form=Form(next=next_path).with_refusal(error), is_set_up=True)


@post("/sign-out", opt=needs(Access.PUBLIC, OWN_ACCOUNT))
async def sign_out(current: Current) -> AnyResponse:
    return await switch_session(current, "", Redirect("/sign-in", "You are signed out."))


async def switch_session(current: RequestContext, session_token: str, response: AnyResponse) -> AnyResponse:
    """Sets the session's cookie on the response, and ends the browser's old session on the server."""
    await sessions.end(current.platform, cookies.SESSION.read(current.request))
    response.set_cookie(cookies.SESSION.build(current.request, session_token))
    return response
