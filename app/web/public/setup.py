"""The first user's set-up of a new installation."""

from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts import setup
from app.web.access import Access, needs
from app.web.forms.forms import Form
from app.web.public.sign_in import switch_session
from app.web.request_context import Current, CurrentPlatform, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View


class SetupController(Controller):
    path = "/setup/{token:str}"

    @get(opt=needs(Access.PUBLIC))
    async def new(self, platform: CurrentPlatform, token: FromPath[str]) -> AnyResponse:
        await setup.validate_token(platform, token)
        return View("sign_in/setup.html", form=Form())

    @post(opt=needs(Access.PUBLIC))
    async def create(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        await setup.validate_token(current.platform, token)
        with form:
            session_token, organization = await setup.complete(current.platform, token, form.read(setup.FirstUser))
            return await switch_session(current, session_token, Redirect(f"/o/{organization.slug}"))
        return View("sign_in/setup.html", form=form)
