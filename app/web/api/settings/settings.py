from litestar import Controller, get, patch
from litestar.params import JSONBody
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import asdict

from app.accounts import organizations
from app.accounts.organizations import OrganizationDetails
from app.accounts.permissions import Scope
from app.audience.consent import undoing
from app.models.handles import Tenant
from app.web.access import needs
from app.web.api.parameters import Body, Expanded
from app.web.request_context import CurrentTenant


class Settings(Struct):
    name: str
    postal_address: str
    email_from_name: str
    email_reply_to: str
    time_zone: str
    locale: str
    tracking: bool
    only_readers_undo_opt_outs: bool | UnsetType = UNSET


class SettingsChange(Body):
    name: str | None = None
    postal_address: str | None = None
    email_from_name: str | None = None
    email_reply_to: str | None = None
    time_zone: str | None = None
    locale: str | None = None
    tracking: bool | None = None
    only_readers_undo_opt_outs: bool | None = None


class SettingsController(Controller):
    path = "/settings"
    tags = ("Settings",)

    @get(opt=needs(Scope.MANAGE_SETTINGS))
    async def show(self, tenant: CurrentTenant, expanded: Expanded) -> Settings:
        """Get the organization's settings."""
        return expanded(_shown(tenant))

    @patch(opt=needs(Scope.MANAGE_SETTINGS))
    async def update(self, tenant: CurrentTenant, expanded: Expanded, data: JSONBody[SettingsChange]) -> Settings:
        """Change settings. With `tracking` on, campaigns track opens and clicks unless they are told not to."""
        changes = asdict(data)
        if (is_left_to_readers := changes.pop("only_readers_undo_opt_outs")) is not None:
            await undoing.set_readers_only(tenant, is_left_to_readers)
        await organizations.update(tenant, OrganizationDetails.from_row(await tenant.lock_organization(), **changes))
        return expanded(_shown(tenant))


def _shown(tenant: Tenant) -> Settings:
    return Settings(*(getattr(tenant.organization, name) for name in Settings.__struct_fields__))
