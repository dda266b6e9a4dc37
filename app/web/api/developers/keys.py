"""API keys."""

from datetime import datetime
from typing import Self
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import UNSET, UnsetType

from app.accounts import api_keys
from app.accounts.api_keys import Creator, KeyDetails
from app.accounts.permissions import Scope
from app.core.errors import Forbidden
from app.models.api import ApiKey
from app.web.access import needs
from app.web.api.bodies import Body, CreateBody
from app.web.api.parameters import CurrentCaller
from app.web.api.resources import Expandable, Listing
from app.web.request_context import CurrentTenant


class Key(Expandable):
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

    @classmethod
    def from_key(cls, row: ApiKey, creators: dict[UUID, Creator], **more: str) -> Self:
        user = creators[row.id].user
        return cls.from_row(row, scopes=row.permissions, made_by=user.email if user else None, **more)


class KeyWithSecret(Key, kw_only=True):
    key: str


class NewKey(CreateBody[KeyDetails]):
    is_test: bool | None = None
    may_undo_opt_outs: bool | None = None


class KeyChange(Body):
    may_undo_opt_outs: bool | None = None


class KeysController(Controller):
    path = "/api-keys"
    tags = ("API keys",)
    opt = needs(Scope.MANAGE_KEYS)

    @get()
    async def index(self, tenant: CurrentTenant) -> Listing[Key]:
        """List the keys that are not revoked. A test key sees only test keys."""
        creators = await api_keys.creators_by_key(tenant)
        keys = [Key.from_key(key, creators) for key in await api_keys.list_keys(tenant)]
        return Listing(keys, len(keys), None)

    @post(opt={"grants_power": True})
    async def create(self, tenant: CurrentTenant, caller: CurrentCaller, data: JSONBody[NewKey]) -> KeyWithSecret:
        """Create a key. It has no scope that yours lacks, does not outlive yours, and may undo opt-outs only if
        yours may. A test key makes test keys."""
        if data.is_test is False and tenant.organization.is_sandbox:
            raise Forbidden("A test key cannot make a live one.")
        details = data.to_input()
        if data.may_undo_opt_outs is None:
            details.may_undo_opt_outs = tenant.actor.may_undo_opt_outs
        key, secret = await api_keys.create(tenant, details, caller.rights)
        return KeyWithSecret.from_key(key, await api_keys.creators_by_key(tenant), key=secret)

    @route("/{key_id:uuid}", http_method=["PUT", "PATCH"])
    async def update(self, tenant: CurrentTenant, key_id: FromPath[UUID], data: JSONBody[KeyChange]) -> Key:
        """Change whether a key may undo opt-outs. Only a caller who may can allow it."""
        key = await api_keys.get(tenant, key_id)
        if data.may_undo_opt_outs is not None:
            await api_keys.set_may_undo_opt_outs(tenant, key, data.may_undo_opt_outs)
        return Key.from_key(key, await api_keys.creators_by_key(tenant))

    @delete("/{key_id:uuid}")
    async def destroy(
        self, tenant: CurrentTenant, key_id: FromPath[UUID], with_descendants: FromQuery[bool] = False
    ) -> None:
        """Revoke a key. The keys that it made, and that those made, keep working unless `with_descendants` is true."""
        await api_keys.revoke(tenant, key_id, with_descendants=with_descendants)
