"""The operator's console. Its tenant is the operator's own organization."""

from litestar import Router

from app.web.access import Access, needs
from app.web.platform.organizations import OrganizationsController
from app.web.platform.overview import overview, users
from app.web.platform.pages import PATH
from app.web.platform.plans import PlansController

ROUTES = [
    Router(PATH, route_handlers=[overview, users, OrganizationsController, PlansController], opt=needs(Access.OPERATOR))
]
