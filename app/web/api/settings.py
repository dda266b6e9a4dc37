from litestar import Controller, get, patch
from litestar.params import JSONBody
from msgspec import Struct
from msgspec.structs import asdict

from app.accounts import organizations
from app.accounts.organizations import OrganizationDetails
from app.accounts.permissions import Scope
from app.models.handles import Tenant
from app.web.access import needs
from app.web.api.call import Body
from app.web.visit import ThisTenant


class Settings(Struct):
    name: str
    postal_address: str
    email_from_name: str
    email_reply_to: str
    time_zone: str
    locale: str
    tracking: bool


class SettingsChange(Body):
    name: str | None = None
    postal_address: str | None = None
    email_from_name: str | None = None
    email_reply_to: str | None = None
    time_zone: str | None = None
    locale: str | None = None
    tracking: bool | None = None


class SettingsController(Controller):
    path = "/settings"
    tags = ("Settings",)

    @get(opt=needs(Scope.MANAGE_SETTINGS))
    async def show(self, tenant: ThisTenant) -> Settings:
        """Get the organization's settings."""
        return _shown(tenant)

    @patch(opt=needs(Scope.MANAGE_SETTINGS))
    async def update(self, tenant: ThisTenant, data: JSONBody[SettingsChange]) -> Settings:
        """Change settings. With `tracking` on, campaigns track opens and clicks unless they are told not to."""
        await organizations.change(tenant, OrganizationDetails.of(await tenant.lock_organization(), **asdict(data)))
        return _shown(tenant)


def _shown(tenant: Tenant) -> Settings:
    return Settings(*(getattr(tenant.organization, name) for name in Settings.__struct_fields__))
