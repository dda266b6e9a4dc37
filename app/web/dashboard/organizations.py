"""Where a signed-in user lands, and creating an organization."""

from litestar import Controller, get, post

from app.accounts import invitations, organizations
from app.web.access import Access, needs
from app.web.forms.forms import Form
from app.web.request_context import Current, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View


@get("/", opt=needs(Access.SIGNED_IN))
async def home(current: Current) -> AnyResponse:
    if current.memberships:
        return Redirect(f"/o/{current.memberships[0].organization.slug}")
    waiting = await invitations.list_for_address(current.platform, current.signed_in.email)
    return View("organizations/none.html", invitations=waiting)


class OrganizationsController(Controller):
    path = "/organizations"
    opt = needs(Access.SIGNED_IN)

    @get("/new")
    async def new(self, current: Current) -> AnyResponse:
        organizations.require_may_create(current.platform, is_operator=bool(current.operator))
        return View("organizations/new.html", form=Form())

    @post()
    async def create(self, current: Current, form: SubmittedForm) -> AnyResponse:
        platform, user, is_operator = current.platform, current.signed_in, bool(current.operator)
        organizations.require_may_create(platform, is_operator=is_operator)
        with form:
            details = form.read(organizations.NewOrganization)
            organization = await organizations.create_for_user(platform, details, user, is_operator=is_operator)
            return Redirect(f"/o/{organization.slug}", f"{organization.name} is ready.")
        return View("organizations/new.html", form=form)
