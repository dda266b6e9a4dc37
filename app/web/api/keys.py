from datetime import datetime
from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath, JSONBody
from msgspec import Struct

from app.accounts import api_keys
from app.accounts.api_keys import KeyDetails
from app.accounts.permissions import Scope
from app.core.errors import Forbidden
from app.models.api import ApiKey
from app.web.access import needs
from app.web.api.call import Body, Listing, ThisCaller
from app.web.visit import ThisTenant


class Key(Struct):
    id: str
    name: str
    prefix: str
    scopes: list[Scope]
    is_test: bool
    expires_at: datetime | None
    last_used_at: datetime | None
    created_at: datetime


class KeyWithSecret(Key):
    key: str


class NewKey(Body):
    name: str
    scopes: list[Scope]
    is_test: bool | None = None
    expires_at: datetime | None = None


class KeysController(Controller):
    path = "/api-keys"
    tags = ("API keys",)
    opt = needs(Scope.MANAGE_KEYS)

    @get()
    async def index(self, tenant: ThisTenant) -> Listing[Key]:
        """List the keys that are not revoked. A test key sees only test keys."""
        keys = [Key(**_shown(key)) for key in await api_keys.every(tenant)]
        return Listing(keys, len(keys), None)

    @post(opt={"grants_power": True})
    async def create(self, tenant: ThisTenant, caller: ThisCaller, data: JSONBody[NewKey]) -> KeyWithSecret:
        """Create a key. It has no scope that yours lacks and does not outlive yours. A test key makes test keys."""
        if data.is_test is False and tenant.organization.is_sandbox:
            raise Forbidden("A test key cannot make a live one.")
        details = KeyDetails(name=data.name, scopes=data.scopes, is_test=bool(data.is_test), expires_at=data.expires_at)
        key, secret = await api_keys.create(tenant, details, caller.powers)
        return KeyWithSecret(key=secret, **_shown(key))

    @delete("/{key_id:uuid}")
    async def destroy(self, tenant: ThisTenant, key_id: FromPath[UUID]) -> None:
        """Revoke a key."""
        await api_keys.revoke(tenant, key_id)


def _shown(key: ApiKey) -> dict[str, Any]:
    same = {name: getattr(key, name) for name in Key.__struct_fields__ if name != "scopes"}
    return same | {"id": str(key.id), "scopes": key.permissions}
