"""Routes for signed-in members. Those of an organization are under /o/{slug}."""

from litestar import Router
from litestar.types import ControllerRouterHandler

from app.web.dashboard.audience.bulk_jobs import BulkJobsController
from app.web.dashboard.audience.fields import FieldsController
from app.web.dashboard.audience.imports import ImportsController
from app.web.dashboard.audience.segments import SegmentsController
from app.web.dashboard.audience.signup_forms import SignupFormsController
from app.web.dashboard.audience.subscribers.consent import SubscriberConsentController
from app.web.dashboard.audience.subscribers.notes import NotesController, search_notes
from app.web.dashboard.audience.subscribers.search import SubscriberListController
from app.web.dashboard.audience.subscribers.sequences import take_out_of_sequence
from app.web.dashboard.audience.subscribers.subscribers import SubscribersController
from app.web.dashboard.audience.tags import TagsController
from app.web.dashboard.automations.sequences import SequencesController
from app.web.dashboard.automations.triggers import TriggersController
from app.web.dashboard.campaigns.campaigns import CampaignsController
from app.web.dashboard.campaigns.editor import CampaignEditorController
from app.web.dashboard.campaigns.images import ImagesController
from app.web.dashboard.campaigns.reports import CampaignReportsController
from app.web.dashboard.campaigns.sending import CampaignSendingController
from app.web.dashboard.campaigns.templates import TemplatesController
from app.web.dashboard.delivery.deliverability import DeliverabilityController
from app.web.dashboard.delivery.mail_log import MailLogController
from app.web.dashboard.delivery.mailbox import MailboxController
from app.web.dashboard.delivery.suppressions import SuppressionsController
from app.web.dashboard.developers.api_keys import ApiKeysController
from app.web.dashboard.developers.webhook_deliveries import WebhookDeliveriesController
from app.web.dashboard.developers.webhooks import WebhooksController
from app.web.dashboard.organizations import OrganizationsController, home
from app.web.dashboard.overview import OverviewController
from app.web.dashboard.profile import ProfileController
from app.web.dashboard.settings.audit_log import AuditLogController
from app.web.dashboard.settings.billing import BillingController
from app.web.dashboard.settings.general import SettingsController
from app.web.dashboard.settings.ownership import OwnershipController
from app.web.dashboard.settings.privacy import PrivacyController
from app.web.dashboard.settings.reader_pages import ReaderPagesController
from app.web.dashboard.settings.sending import SendingController
from app.web.dashboard.settings.sending_domain import SendingDomainController
from app.web.dashboard.settings.team import TeamController

_IN_AN_ORGANIZATION: list[ControllerRouterHandler] = [
    OverviewController,
    SubscriberListController,
    SubscribersController,
    SubscriberConsentController,
    take_out_of_sequence,
    NotesController,
    search_notes,
    TagsController,
    FieldsController,
    SegmentsController,
    BulkJobsController,
    ImportsController,
    SignupFormsController,
    ReaderPagesController,
    PrivacyController,
    TemplatesController,
    CampaignsController,
    CampaignSendingController,
    CampaignEditorController,
    CampaignReportsController,
    ImagesController,
    SequencesController,
    TriggersController,
    MailLogController,
    DeliverabilityController,
    SuppressionsController,
    SendingController,
    SendingDomainController,
    MailboxController,
    ApiKeysController,
    WebhooksController,
    WebhookDeliveriesController,
    SettingsController,
    TeamController,
    AuditLogController,
    OwnershipController,
    BillingController,
]

ROUTES: list[ControllerRouterHandler] = [
    home,
    OrganizationsController,
    ProfileController,
    Router("/o/{slug:str}", route_handlers=_IN_AN_ORGANIZATION),
]
