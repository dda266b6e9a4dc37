"""A campaign's content and A/B test, and the checks before sending."""

from typing import Annotated, Any
from uuid import UUID

from litestar import Controller, get
from litestar.params import FromPath
from msgspec import UNSET, Struct, UnsetType

from app.accounts.permissions import Scope
from app.campaigns.drafts import checks, draft_content
from app.campaigns.drafts.checks import Finding
from app.campaigns.drafts.draft_content import DraftContent, Metric, VariedPart
from app.campaigns.drafts.drafts import CampaignDetails
from app.campaigns.templates import templates
from app.core.errors import Invalid
from app.models.handles import Tenant
from app.models.mail import Campaign, Format, Layout, Template
from app.web.access import needs
from app.web.api.bodies import Body, InputBody
from app.web.request_context import CurrentTenant

_CONTENT_FIELDS = ("subject", "preview_text", "body", "format", "layout")
# A draft's fields for its A/B test, with their names in `AbTest`.
_TEST_FIELDS = {"subject_b": "subject", "body_b": "body", "test_share": "share", "test_hours": "wait_hours"}
_CONTENT, _DETAILS = DraftContent.limits(), CampaignDetails.limits()


class AbTest(Body):
    """An A/B test. Version B differs in its `subject` or in its `body`."""

    subject: Annotated[str | None, _CONTENT["subject_b"]] = None
    body: Annotated[str | None, _CONTENT["body_b"]] = None
    share: Annotated[int, _CONTENT["test_share"]] = 20
    wait_hours: Annotated[int, _CONTENT["test_hours"]] = 4
    metric: Metric = Metric.OPENS


class Utm(Body):
    source: Annotated[str, _DETAILS["utm_source"]] = ""
    medium: Annotated[str, _DETAILS["utm_medium"]] = ""
    campaign: Annotated[str, _DETAILS["utm_campaign"]] = ""


class CampaignParts(InputBody[DraftContent]):
    """What the bodies for creating and for changing a campaign share."""

    template_id: str | None = None
    subject: str | None = None
    preview_text: str | None = None
    body: str | None = None
    format: Format | None = None
    layout: Layout | None = None
    ab_test: AbTest | UnsetType | None = UNSET
    tracking: bool | None = None
    utm: Utm | None = None

    def tracking_values(self) -> dict[str, Any]:
        utm = {f"utm_{name}": getattr(self.utm, name) for name in Utm.__struct_fields__} if self.utm else {}
        return utm | ({} if self.tracking is None else {"is_tracked": self.tracking})

    async def to_content(self, tenant: Tenant, campaign: Campaign | None) -> DraftContent | UUID | None:
        """The new content, or None to leave it. A template alone gives its id, so that the draft follows it."""
        template_id = None if self.template_id is None else await templates.resolve_id(tenant, self.template_id)
        test_values = self._test_values()
        if not test_values and all(getattr(self, name) is None for name in _CONTENT_FIELDS):
            return template_id
        if template_id:
            present = DraftContent.from_template(await tenant.get(Template, template_id))
        else:
            present = await draft_content.get(tenant, campaign) if campaign else DraftContent()
        try:
            return self.to_input(base=present, **test_values)
        except Invalid as error:
            names = {ours: f"ab_test.{theirs}" for ours, theirs in _TEST_FIELDS.items()}
            raise Invalid(**{names.get(name, name): problem for name, problem in error.errors.items()}) from None

    def _test_values(self) -> dict[str, Any]:
        test = self.ab_test
        if not isinstance(test, AbTest):
            return {"tested": VariedPart.NOTHING} if test is None else {}
        if (test.subject is None) == (test.body is None):
            raise Invalid(ab_test="Give either the subject or the body of version B.")
        tested = VariedPart.SUBJECT if test.body is None else VariedPart.CONTENT
        values = {ours: getattr(test, theirs) for ours, theirs in _TEST_FIELDS.items()}
        return {"tested": tested, "test_metric": test.metric, **values}


class CampaignText(Struct):
    subject: str
    preview_text: str
    body: str
    format: Format
    layout: Layout
    ab_test: AbTest | None


class Checks(Struct):
    recipients: int
    can_send: bool
    findings: list[Finding]


class CampaignContentController(Controller):
    path = "/campaigns/{campaign_id:uuid}"
    tags = ("Campaigns",)

    @get("/content", opt=needs(Scope.READ_CAMPAIGNS))
    async def show(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> CampaignText:
        """Get a campaign's text."""
        text, test = await draft_content.get(tenant, await tenant.get(Campaign, campaign_id)), None
        if text.tested is not VariedPart.NOTHING:
            subject, body = (text.subject_b, None) if text.tested is VariedPart.SUBJECT else (None, text.body_b)
            test = AbTest(subject, body, text.test_share, text.test_hours, text.test_metric)
        return CampaignText(text.subject, text.preview_text, text.body, text.format, text.layout, test)

    @get("/checks", opt=needs(Scope.READ_CAMPAIGNS))
    async def check(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Checks:
        """Run the check before sending."""
        campaign = await tenant.get(Campaign, campaign_id)
        checked = await checks.run(tenant, campaign, await draft_content.list_versions(tenant, campaign))
        return Checks(checked.recipients, not checked.is_stopped, checked.findings)
