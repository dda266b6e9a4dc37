from litestar import Controller, get, post, route
from litestar.params import FromPath

from app.accounts import openid, sessions, sign_in, users
from app.core.errors import DeadLink, Forbidden
from app.models.handles import Platform, across_tenants
from app.web import cookies
from app.web.access import OWN_ACCOUNT, Access, needs
from app.web.forms.forms import Form
from app.web.request_context import SentForm, ThePlatform, ThisVisit, Visit
from app.web.responses import Answer, GoTo, View


class SignInController(Controller):
    path = "/sign-in"

    @get(opt=needs(Access.PUBLIC))
    async def new(self, visit: ThisVisit, form: SentForm) -> Answer:
        if visit.user:
            return GoTo(sign_in.local_path(form.value("next")) or "/")
        return View("sign_in/new.html", form=form, is_set_up=await users.any_exist(visit.platform))

    @post(opt=needs(Access.PUBLIC, OWN_ACCOUNT))
    async def create(self, platform: ThePlatform, form: SentForm) -> Answer:
        with form:
            await sign_in.request_link(platform, asked := form.read(sign_in.LinkRequest))
            is_mailed = platform.settings.has_provider
            return View("sign_in/sent.html", **vars(asked), is_mailed=is_mailed, minutes=sign_in.MINUTES)
        return View("sign_in/new.html", form=form, is_set_up=True)

    @route("/{token:str}", http_method=["GET", "HEAD"], opt=needs(Access.PUBLIC))
    async def show(self, platform: ThePlatform, token: FromPath[str]) -> Answer:
        try:
            return View("sign_in/confirm.html", email=await sign_in.address_of(platform, token))
        except DeadLink as error:
            return await _offer_a_new_link(platform, token, error)

    @post("/{token:str}", opt=needs(Access.PUBLIC, OWN_ACCOUNT))
    async def spend(self, visit: ThisVisit, token: FromPath[str]) -> Answer:
        try:
            session_token, next_path = await sign_in.spend(visit.platform, token)
        except DeadLink as error:
            return await _offer_a_new_link(visit.platform, token, error)
        return await switch_session(visit, session_token, GoTo(next_path or "/"))


async def _offer_a_new_link(platform: Platform, token: str, error: DeadLink) -> View:
    """For the same address, and the same page."""
    email, next_path = await sign_in.request_behind(platform, token)
    return View(
        "sign_in/new.html", form=Form.of(email=email, next=next_path).refusing(error), is_set_up=True, is_dead=True
    )


class OpenIdController(Controller):
    path = "/sso"
    opt = needs(Access.PUBLIC)

    @get()
    async def begin(self, visit: ThisVisit, form: SentForm) -> Answer:
        await visit.platform.transaction.commit()
        url, attempt = await openid.begin(visit.platform.settings, form.value("next"))
        (answer := GoTo(url)).set_cookie(cookies.OPENID.holding(visit.request, attempt))
        return answer

    @get("/callback")
    async def finish(self, visit: ThisVisit, form: SentForm) -> Answer:
        """No connection is held while the provider is asked."""
        await visit.platform.transaction.commit()
        database = visit.platform.transaction.database
        attempt = openid.attempt_in(database.settings, cookies.OPENID.read(visit.request))
        next_path = attempt.next_path if attempt else ""
        (answer := GoTo(next_path or "/")).set_cookie(cookies.OPENID.holding(visit.request, ""))
        try:
            claims = await openid.finish(database.settings, attempt, form.value("state"), form.value("code"))
            async with across_tenants(database, visit.platform.actor) as visit.platform:
                token = sessions.begin(visit.platform, await openid.user_for(visit.platform, claims))
                return await switch_session(visit, token, answer)
        except Forbidden as error:
            return View("sign_in/new.html", form=Form.of(next=next_path).refusing(error), is_set_up=True)


@post("/sign-out", opt=needs(Access.PUBLIC, OWN_ACCOUNT))
async def sign_out(visit: ThisVisit) -> Answer:
    return await switch_session(visit, "", GoTo("/sign-in", "You are signed out."))


async def switch_session(visit: Visit, session_token: str, answer: Answer) -> Answer:
    """Ends the browser's old session on the server too."""
    await sessions.end(visit.platform, cookies.SESSION.read(visit.request))
    answer.set_cookie(cookies.SESSION.holding(visit.request, session_token))
    return answer
