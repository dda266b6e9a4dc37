"""The API's route table."""

from litestar import Router
from litestar.types import ControllerRouterHandler

from app.web.api import parameters
from app.web.api.audience.fields import FieldsController
from app.web.api.audience.imports import ImportsController
from app.web.api.audience.notes import NotesController, search_notes
from app.web.api.audience.preferences import PreferenceCenterController
from app.web.api.audience.segments import SegmentsController
from app.web.api.audience.subscriber_bulk import SubscriberBulkController
from app.web.api.audience.subscribers import SubscribersController
from app.web.api.audience.tags import TagsController
from app.web.api.audience.uses import UsesController
from app.web.api.automations.events import post_event
from app.web.api.automations.sequences import SequencesController
from app.web.api.automations.subscriber_sequences import SubscriberSequencesController
from app.web.api.automations.triggers import TriggersController
from app.web.api.campaigns.campaign_content import CampaignContentController
from app.web.api.campaigns.campaign_reports import CampaignReportsController
from app.web.api.campaigns.campaigns import CampaignsController
from app.web.api.campaigns.emails import EmailsController
from app.web.api.campaigns.images import ImagesController
from app.web.api.campaigns.templates import TemplatesController
from app.web.api.developers.keys import KeysController
from app.web.api.developers.webhook_deliveries import WebhookDeliveriesController
from app.web.api.developers.webhooks import WebhooksController
from app.web.api.middleware import ApiMiddleware
from app.web.api.resources import ApiResponse
from app.web.api.settings.admin import AdminController
from app.web.api.settings.billing import BillingController
from app.web.api.settings.settings import SettingsController

_AUTHENTICATED: list[ControllerRouterHandler] = [
    SubscribersController,
    SubscriberBulkController,
    NotesController,
    search_notes,
    TagsController,
    FieldsController,
    SegmentsController,
    ImportsController,
    TemplatesController,
    EmailsController,
    CampaignsController,
    CampaignContentController,
    CampaignReportsController,
    ImagesController,
    UsesController,
    TriggersController,
    SequencesController,
    SubscriberSequencesController,
    post_event,
    SettingsController,
    WebhooksController,
    WebhookDeliveriesController,
    KeysController,
    BillingController,
    AdminController,
]

ROUTES: list[ControllerRouterHandler] = [
    Router(
        "/api/v1",
        route_handlers=_AUTHENTICATED,
        middleware=[ApiMiddleware()],
        dependencies=parameters.DEPENDENCIES,
        response_class=ApiResponse,
        opt={"is_api_call": True},
    ),
    PreferenceCenterController,
]
