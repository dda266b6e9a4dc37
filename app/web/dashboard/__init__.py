"""Routes for signed-in members. An organization's are under /o/{slug}, in a folder for each group of the sidebar."""

from litestar import Router
from litestar.types import ControllerRouterHandler

from app.web.dashboard import organizations, overview, profile
from app.web.dashboard.audience import bulk_jobs, fields, imports, segments, signup_forms, tags
from app.web.dashboard.audience.subscribers import consent, notes, search, subscribers
from app.web.dashboard.audience.subscribers import sequences as subscriber_sequences
from app.web.dashboard.automations import sequences, triggers
from app.web.dashboard.campaigns import campaigns, editor, images, reports, templates
from app.web.dashboard.campaigns import sending as campaign_sending
from app.web.dashboard.delivery import deliverability, mail_log, mailbox, suppressions
from app.web.dashboard.developers import api_keys, webhook_deliveries, webhooks
from app.web.dashboard.settings import (
    audit_log,
    billing,
    general,
    ownership,
    privacy,
    reader_pages,
    sending,
    sending_domain,
    team,
)

_IN_AN_ORGANIZATION: list[ControllerRouterHandler] = [
    overview.OverviewController,
    consent.SubscriberConsentController,
    notes.NotesController,
    notes.search_notes,
    search.SubscriberListController,
    subscriber_sequences.take_out_of_sequence,
    subscribers.SubscribersController,
    bulk_jobs.BulkJobsController,
    fields.FieldsController,
    imports.ImportsController,
    segments.SegmentsController,
    signup_forms.SignupFormsController,
    tags.TagsController,
    campaigns.CampaignsController,
    editor.CampaignEditorController,
    images.ImagesController,
    reports.CampaignReportsController,
    campaign_sending.CampaignSendingController,
    templates.TemplatesController,
    sequences.SequencesController,
    triggers.TriggersController,
    deliverability.DeliverabilityController,
    mail_log.MailLogController,
    mailbox.MailboxController,
    suppressions.SuppressionsController,
    api_keys.ApiKeysController,
    webhook_deliveries.WebhookDeliveriesController,
    webhooks.WebhooksController,
    audit_log.AuditLogController,
    billing.BillingController,
    general.SettingsController,
    ownership.OwnershipController,
    privacy.PrivacyController,
    reader_pages.ReaderPagesController,
    sending.SendingController,
    sending_domain.SendingDomainController,
    team.TeamController,
]

ROUTES: list[ControllerRouterHandler] = [
    organizations.home,
    organizations.OrganizationsController,
    profile.ProfileController,
    Router("/o/{slug:str}", route_handlers=_IN_AN_ORGANIZATION),
]
