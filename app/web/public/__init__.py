"""Routes for people who are not signed in."""

from litestar.types import ControllerRouterHandler

from app.web.public import archive, health, invitations, own_data, preferences, setup, sign_in, signups, tracking

ROUTES: list[ControllerRouterHandler] = [
    sign_in.SignInController,
    sign_in.sign_out,
    sign_in.OpenIdController,
    invitations.InvitationController,
    setup.SetupController,
    signups.SignupController,
    signups.ConfirmationController,
    preferences.PreferencesController,
    preferences.UnsubscribeController,
    own_data.LinkRequestController,
    own_data.OwnDataController,
    own_data.NewAddressController,
    archive.ArchiveController,
    archive.view_in_browser,
    archive.image,
    tracking.TrackingController,
    health.health,
    health.scrape,
]
