from datetime import datetime
from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import UNSET, Struct, UnsetType

from app.accounts import api_keys
from app.accounts.api_keys import Creator, KeyDetails
from app.accounts.permissions import Scope
from app.core.db.paging import Slice
from app.core.errors import Forbidden
from app.models.api import ApiKey
from app.web.access import needs
from app.web.api.parameters import Body, CurrentCaller, Expanded, Listing
from app.web.request_context import CurrentTenant


class Key(Struct):
    id: str
    name: str
    prefix: str
    scopes: list[Scope]
    is_test: bool
    expires_at: datetime | None
    last_used_at: datetime | None
    created_at: datetime
    may_undo_opt_outs: bool | UnsetType = UNSET
    undone_opt_outs: int | UnsetType = UNSET
    made_by: str | UnsetType | None = UNSET
    made_by_key_id: str | UnsetType | None = UNSET


class KeyWithSecret(Key, kw_only=True):
    key: str


class NewKey(Body):
    name: str
    scopes: list[Scope]
    is_test: bool | None = None
    expires_at: datetime | None = None
    may_undo_opt_outs: bool | None = None


class KeyChange(Body):
    may_undo_opt_outs: bool | None = None


class KeysController(Controller):
    path = "/api-keys"
    tags = ("API keys",)
    opt = needs(Scope.MANAGE_KEYS)

    @get()
    async def index(self, tenant: CurrentTenant, expanded: Expanded) -> Listing[Key]:
        """List the keys that are not revoked. A test key sees only test keys."""
        makers = await api_keys.creators_by_key(tenant)
        keys = [Key(**_shown(key, makers)) for key in await api_keys.list_keys(tenant)]
        return expanded.listing(Key, keys, Slice(keys, len(keys), None))

    @post(opt={"grants_power": True})
    async def create(
        self, tenant: CurrentTenant, caller: CurrentCaller, expanded: Expanded, data: JSONBody[NewKey]
    ) -> KeyWithSecret:
        """Create a key. It has no scope that yours lacks, does not outlive yours, and may undo opt-outs only if
        yours may. A test key makes test keys."""
        if data.is_test is False and tenant.organization.is_sandbox:
            raise Forbidden("A test key cannot make a live one.")
        details = KeyDetails(name=data.name, scopes=data.scopes, is_test=bool(data.is_test), expires_at=data.expires_at)
        details.may_undo_opt_outs = (
            tenant.actor.may_undo_opt_outs if data.may_undo_opt_outs is None else data.may_undo_opt_outs
        )
        key, secret = await api_keys.create(tenant, details, caller.powers)
        return expanded(KeyWithSecret(key=secret, **_shown(key, await api_keys.creators_by_key(tenant))))

    @route("/{key_id:uuid}", http_method=["PUT", "PATCH"])
    async def update(
        self, tenant: CurrentTenant, expanded: Expanded, key_id: FromPath[UUID], data: JSONBody[KeyChange]
    ) -> Key:
        """Change whether a key may undo opt-outs. Only a caller who may can allow it."""
        key = await api_keys.get(tenant, key_id)
        if data.may_undo_opt_outs is not None:
            await api_keys.set_may_undo_opt_outs(tenant, key, data.may_undo_opt_outs)
        return expanded(Key(**_shown(key, await api_keys.creators_by_key(tenant))))

    @delete("/{key_id:uuid}")
    async def destroy(
        self, tenant: CurrentTenant, key_id: FromPath[UUID], with_descendants: FromQuery[bool] = False
    ) -> None:
        """Revoke a key. The keys that it made, and that those made, keep working unless `with_descendants` is true."""
        await api_keys.revoke(tenant, key_id, with_descendants=with_descendants)


def _shown(key: ApiKey, makers: dict[UUID, Creator]) -> dict[str, Any]:
    user = makers[key.id].user
    own = {
        "id": str(key.id),
        "scopes": key.permissions,
        "made_by": user.email if user else None,
        "made_by_key_id": str(key.made_by_key_id) if key.made_by_key_id else None,
    }
    return {name: getattr(key, name) for name in Key.__struct_fields__ if name not in own} | own
