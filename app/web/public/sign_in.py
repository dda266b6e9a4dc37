from litestar import Controller, get, post, route
from litestar.params import FromPath

from app.accounts import openid, sessions, sign_in, users
from app.models.handles import across_tenants
from app.web import cookies
from app.web.access import OWN_ACCOUNT, Access, needs
from app.web.responses import Answer, GoTo, View
from app.web.visit import SentForm, ThePlatform, ThisVisit, Visit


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
            return View("sign_in/sent.html", email=asked.email, is_mailed=is_mailed, minutes=sign_in.MINUTES)
        return View("sign_in/new.html", form=form, is_set_up=True)

    @route("/{token:str}", http_method=["GET", "HEAD"], opt=needs(Access.PUBLIC))
    async def show(self, platform: ThePlatform, token: FromPath[str]) -> Answer:
        return View("sign_in/confirm.html", email=await sign_in.address_of(platform, token))

    @post("/{token:str}", opt=needs(Access.PUBLIC, OWN_ACCOUNT))
    async def spend(self, visit: ThisVisit, token: FromPath[str]) -> Answer:
        session_token, next_path = await sign_in.spend(visit.platform, token)
        return await switch_session(visit, session_token, GoTo(next_path or "/"))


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
        attempt, database = cookies.OPENID.read(visit.request), visit.platform.transaction.database
        claims, next_path = await openid.finish(database.settings, attempt, form.value("state"), form.value("code"))
        (answer := GoTo(next_path or "/")).set_cookie(cookies.OPENID.holding(visit.request, ""))
        async with across_tenants(database, visit.platform.actor) as visit.platform:
            token = sessions.begin(visit.platform, await openid.user_for(visit.platform, claims))
            return await switch_session(visit, token, answer)


@post("/sign-out", opt=needs(Access.PUBLIC, OWN_ACCOUNT))
async def sign_out(visit: ThisVisit) -> Answer:
    return await switch_session(visit, "", GoTo("/sign-in", "You are signed out."))


async def switch_session(visit: Visit, session_token: str, answer: Answer) -> Answer:
    """Ends the browser's old session on the server too."""
    await sessions.end(visit.platform, cookies.SESSION.read(visit.request))
    answer.set_cookie(cookies.SESSION.holding(visit.request, session_token))
    return answer
