from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts import setup
from app.web.access import Access, needs
from app.web.forms.forms import Form
from app.web.public.sign_in import switch_session
from app.web.request_context import SentForm, ThePlatform, ThisVisit
from app.web.responses import Answer, GoTo, View


class SetupController(Controller):
    path = "/setup/{token:str}"

    @get(opt=needs(Access.PUBLIC))
    async def new(self, platform: ThePlatform, token: FromPath[str]) -> Answer:
        await setup.check(platform, token)
        return View("sign_in/setup.html", form=Form())

    @post(opt=needs(Access.PUBLIC))
    async def create(self, visit: ThisVisit, form: SentForm, token: FromPath[str]) -> Answer:
        await setup.check(visit.platform, token)
        with form:
            session_token, organization = await setup.complete(visit.platform, token, form.read(setup.FirstUser))
            return await switch_session(visit, session_token, GoTo(f"/o/{organization.slug}"))
        return View("sign_in/setup.html", form=form)
