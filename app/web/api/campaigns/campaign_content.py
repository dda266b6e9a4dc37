"""What a campaign says, as programs give and read it."""

from typing import Any
from uuid import UUID

from litestar import Controller, get
from litestar.params import FromPath
from msgspec import UNSET, Struct, UnsetType

from app.accounts.permissions import Scope
from app.campaigns.drafts import checks, draft_content
from app.campaigns.drafts.checks import Finding
from app.campaigns.drafts.draft_content import DraftContent, Metric, VariedPart
from app.campaigns.templates import templates
from app.core.errors import Invalid
from app.models.handles import Tenant
from app.models.mail import Campaign, Format, Layout, Template
from app.web.access import needs
from app.web.api.parameters import Body
from app.web.request_context import CurrentTenant

_TEXT = ("subject", "preview_text", "body", "format", "layout")
_OF_THE_TEST = {"subject_b": "subject", "body_b": "body", "test_share": "share", "test_hours": "wait_hours"}


class AbTest(Body):
    """Version B is its `subject` or its `body`."""

    subject: str | None = None
    body: str | None = None
    share: int = 20
    wait_hours: int = 4
    metric: Metric = Metric.OPENS


class Utm(Body):
    source: str = ""
    medium: str = ""
    campaign: str = ""


class CampaignParts(Body):
    template_id: str | None = None
    subject: str | None = None
    preview_text: str | None = None
    body: str | None = None
    format: Format | None = None
    layout: Layout | None = None
    ab_test: AbTest | UnsetType | None = UNSET
    tracking: bool | None = None
    utm: Utm | None = None

    def details(self) -> dict[str, Any]:
        utm = {f"utm_{name}": getattr(self.utm, name) for name in Utm.__struct_fields__} if self.utm else {}
        return utm | ({} if self.tracking is None else {"is_tracked": self.tracking})

    async def text(self, tenant: Tenant, campaign: Campaign | None) -> DraftContent | UUID | None:
        """A template alone is followed. With more, it is copied and changed."""
        template_id = None if self.template_id is None else await templates.resolve_id(tenant, self.template_id)
        given = {name: getattr(self, name) for name in _TEXT if getattr(self, name) is not None} | self._test()
        if not given:
            return template_id
        if template_id:
            present = DraftContent.from_template(await tenant.get(Template, template_id))
        else:
            present = await draft_content.get(tenant, campaign) if campaign else DraftContent()
        try:
            return DraftContent.from_row(present, **given)
        except Invalid as error:
            names = {ours: f"ab_test.{theirs}" for ours, theirs in _OF_THE_TEST.items()}
            raise Invalid(**{names.get(name, name): problem for name, problem in error.errors.items()}) from None

    def _test(self) -> dict[str, Any]:
        if not isinstance(test := self.ab_test, AbTest):
            return {"tested": VariedPart.NOTHING} if test is None else {}
        if (test.subject is None) == (test.body is None):
            raise Invalid(ab_test="Give either the subject or the body of version B.")
        tested = VariedPart.SUBJECT if test.body is None else VariedPart.CONTENT
        return {"tested": tested, "test_metric": test.metric} | {
            ours: getattr(test, theirs) for ours, theirs in _OF_THE_TEST.items()
        }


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


class CampaignTextsController(Controller):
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
