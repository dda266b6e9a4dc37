from litestar import Controller, get, post, route
from litestar.params import FromPath

from app.accounts import sessions, sign_in, users
from app.web import cookies
from app.web.access import Access, needs
from app.web.responses import Answer, GoTo, View
from app.web.visit import SentForm, ThePlatform, ThisVisit, Visit


class SignInController(Controller):
    path = "/sign-in"

    @get(opt=needs(Access.PUBLIC))
    async def new(self, visit: ThisVisit, form: SentForm) -> Answer:
        if visit.user:
            return GoTo(sign_in.local_path(form.value("next")) or "/")
        return View("sign_in/new.html", form=form, is_set_up=await users.any_exist(visit.platform))

    @post(opt=needs(Access.PUBLIC))
    async def create(self, platform: ThePlatform, form: SentForm) -> Answer:
        with form:
            await sign_in.request_link(platform, asked := form.read(sign_in.LinkRequest))
            is_mailed = platform.settings.has_provider
            return View("sign_in/sent.html", email=asked.email, is_mailed=is_mailed, minutes=sign_in.MINUTES)
        return View("sign_in/new.html", form=form, is_set_up=True)

    @route("/{token:str}", http_method=["GET", "HEAD"], opt=needs(Access.PUBLIC))
    async def show(self, platform: ThePlatform, token: FromPath[str]) -> Answer:
        return View("sign_in/confirm.html", email=await sign_in.address_of(platform, token))

    @post("/{token:str}", opt=needs(Access.PUBLIC))
    async def spend(self, visit: ThisVisit, token: FromPath[str]) -> Answer:
        session_token, next_path = await sign_in.spend(visit.platform, token)
        return await switch_session(visit, session_token, GoTo(next_path or "/"))


@post("/sign-out", opt=needs(Access.PUBLIC))
async def sign_out(visit: ThisVisit) -> Answer:
    return await switch_session(visit, "", GoTo("/sign-in", "You are signed out."))


async def switch_session(visit: Visit, session_token: str, answer: Answer) -> Answer:
    """Ends the browser's old session on the server too."""
    await sessions.end(visit.platform, cookies.SESSION.read(visit.request))
    answer.set_cookie(cookies.SESSION.holding(visit.request, session_token))
    return answer
