from litestar import Controller, get, post

from app.accounts import invitations, organizations
from app.web.access import Access, needs
from app.web.forms.forms import Form
from app.web.request_context import SentForm, ThisVisit
from app.web.responses import Answer, GoTo, View


@get("/", opt=needs(Access.SIGNED_IN))
async def home(visit: ThisVisit) -> Answer:
    if visit.memberships:
        return GoTo(f"/o/{visit.memberships[0].organization.slug}")
    return View(
        "organizations/none.html", invitations=await invitations.waiting_for(visit.platform, visit.signed_in.email)
    )


class OrganizationsController(Controller):
    path = "/organizations"
    opt = needs(Access.SIGNED_IN)

    @get("/new")
    async def new(self, visit: ThisVisit) -> Answer:
        organizations.require_founder(visit.platform, is_operator=bool(visit.operator))
        return View("organizations/new.html", form=Form())

    @post()
    async def create(self, visit: ThisVisit, form: SentForm) -> Answer:
        organizations.require_founder(visit.platform, is_operator=bool(visit.operator))
        with form:
            details = form.read(organizations.NewOrganization)
            organization = await organizations.found(
                visit.platform, details, visit.signed_in, is_operator=bool(visit.operator)
            )
            return GoTo(f"/o/{organization.slug}", f"{organization.name} is ready.")
        return View("organizations/new.html", form=form)
