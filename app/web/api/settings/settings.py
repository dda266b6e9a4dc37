"""The organization's settings."""

from litestar import Controller, get, patch
from litestar.params import JSONBody
from msgspec import UNSET, UnsetType

from app.accounts import organizations
from app.accounts.organizations import OrganizationDetails
from app.accounts.permissions import Scope
from app.audience.consent import undoing
from app.web.access import needs
from app.web.api.bodies import UpdateBody
from app.web.api.resources import Expandable
from app.web.request_context import CurrentTenant


class Settings(Expandable):
    name: str
    postal_address: str
    email_from_name: str
    email_reply_to: str
    time_zone: str
    locale: str
    tracking: bool
    only_readers_undo_opt_outs: bool | UnsetType = UNSET


class SettingsChange(UpdateBody[OrganizationDetails]):
    only_readers_undo_opt_outs: bool | None = None


class SettingsController(Controller):
    path = "/settings"
    tags = ("Settings",)

    @get(opt=needs(Scope.MANAGE_SETTINGS))
    async def show(self, tenant: CurrentTenant) -> Settings:
        """Get the organization's settings."""
        return Settings.from_row(tenant.organization)

    @patch(opt=needs(Scope.MANAGE_SETTINGS))
    async def update(self, tenant: CurrentTenant, data: JSONBody[SettingsChange]) -> Settings:
        """Change settings. With `tracking` on, campaigns track opens and clicks unless they are told not to."""
        if data.only_readers_undo_opt_outs is not None:
            await undoing.set_readers_only(tenant, data.only_readers_undo_opt_outs)
        await organizations.update(tenant, data.to_input(base=await tenant.lock_organization()))
        return Settings.from_row(tenant.organization)
