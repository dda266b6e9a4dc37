"""Routes for people who are not signed in."""

from litestar.types import ControllerRouterHandler

from app.web.public.archive import ArchiveController, image, view_in_browser
from app.web.public.health import health, scrape
from app.web.public.invitations import InvitationController
from app.web.public.own_data import LinkRequestController, NewAddressController, OwnDataController
from app.web.public.preferences import PreferencesController, UnsubscribeController
from app.web.public.setup import SetupController
from app.web.public.sign_in import OpenIdController, SignInController, sign_out
from app.web.public.signups import ConfirmationController, SignupController
from app.web.public.tracking import TrackingController

ROUTES: list[ControllerRouterHandler] = [
    SignInController,
    sign_out,
    OpenIdController,
    InvitationController,
    SetupController,
    SignupController,
    ConfirmationController,
    PreferencesController,
    UnsubscribeController,
    LinkRequestController,
    OwnDataController,
    NewAddressController,
    ArchiveController,
    view_in_browser,
    image,
    TrackingController,
    health,
    scrape,
]
