from litestar import Controller, get, post

from app.accounts import organizations
from app.web.access import Access, needs
from app.web.forms import Form
from app.web.responses import Answer, GoTo, View
from app.web.visit import SentForm, ThisVisit


@get("/", opt=needs(Access.SIGNED_IN))
async def home(visit: ThisVisit) -> Answer:
    if visit.memberships:
        return GoTo(f"/o/{visit.memberships[0].organization.slug}")
    return View("organizations/none.html")


class OrganizationsController(Controller):
    path = "/organizations"

    @get("/new", opt=needs(Access.OPERATOR))
    async def new(self) -> Answer:
        return View("organizations/new.html", form=Form())

    @post(opt=needs(Access.OPERATOR))
    async def create(self, visit: ThisVisit, form: SentForm) -> Answer:
        with form:
            details = form.read(organizations.NewOrganization)
            organization = await organizations.create(visit.platform, details, visit.user)
            return GoTo(f"/o/{organization.slug}", f"{organization.name} is ready.")
        return View("organizations/new.html", form=form)
