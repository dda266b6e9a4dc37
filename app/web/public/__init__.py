"""Routes for people who are not signed in."""

from litestar.types import ControllerRouterHandler

from app.web.public.health import health
from app.web.public.preferences import PreferencesController, UnsubscribeController
from app.web.public.setup import SetupController
from app.web.public.sign_in import SignInController, sign_out

ROUTES: list[ControllerRouterHandler] = [
    SignInController,
    sign_out,
    SetupController,
    PreferencesController,
    UnsubscribeController,
    health,
]
