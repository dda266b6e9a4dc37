"""API keys. Only a hash is stored, so a key is shown once."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated
from uuid import UUID

from sqlalchemy import bindparam, select

from app import events
from app.accounts import sandboxes
from app.accounts.permissions import Scope
from app.core import clock
from app.core.errors import Forbidden, Invalid, NotFound, NotSignedIn
from app.core.inputs import BadValue, Change, Input, line, moment, some_of
from app.core.security import signing
from app.models.accounts import User
from app.models.api import LIVE_PREFIX, TEST_PREFIX, ApiKey
from app.models.handles import Platform, Tenant

MAX_KEYS = 50
# The owners are told of a key that undoes more opt-outs than this within a day.
UNDONE_IN_A_DAY = 10
_REVOKED = "This API key was revoked."
_LAST_USED_PRECISION = timedelta(minutes=1)
_MAX_LIFETIME = timedelta(days=3_660)
_BY_HASH = select(ApiKey).filter_by(key_hash=bindparam("hash"))


def _validate_expiry(value: datetime | None) -> datetime | None:
    value = moment(value)
    if value and not clock.now() < value < clock.now() + _MAX_LIFETIME:
        raise BadValue("Choose a time within the next ten years.")
    return value


class KeyDetails(Input):
    name: Annotated[str, line(100, required=True)]
    scopes: Annotated[list[Scope], some_of(Scope)]
    is_test: bool = False
    expires_at: Annotated[datetime | None, _validate_expiry] = None
    may_undo_opt_outs: bool = True


@dataclass(frozen=True)
class KeyRights:
    """What a caller holds, and so the most that it can give to a new key."""

    scopes: frozenset[Scope] = frozenset(Scope)
    until: datetime | None = None
    maker_id: UUID | None = None  # If the caller is itself a key.


@dataclass(frozen=True)
class Creator:
    """Who made a key. One from the command line has neither, and a sandbox does not see the live key that made one."""

    user: User | None  # The member whom it follows, who made it or the first key of its chain.
    key: ApiKey | None


async def create(tenant: Tenant, details: KeyDetails, by: KeyRights) -> tuple[ApiKey, str]:
    """Returns the new row and the secret key. A key that is made in a sandbox is always a test key."""
    if lacking := [scope for scope in details.scopes if scope not in by.scopes]:
        raise Forbidden(f"A key cannot make a stronger one, and this one lacks {', '.join(lacking)}.")
    if by.until and details.expires_at and details.expires_at > by.until:
        raise Forbidden("A key cannot make one that outlives it.")
    _refuse_escalation(tenant, details.may_undo_opt_outs)
    home = await sandboxes.find_or_create(tenant) if details.is_test else tenant
    await _lock_keys(tenant)
    if tenant.actor.key_id and (await tenant.get(ApiKey, tenant.actor.key_id)).revoked_at:
        raise NotSignedIn(_REVOKED)
    if sum(not key.is_expired for key in await home.list_rows(ApiKey, ApiKey.revoked_at.is_(None))) >= MAX_KEYS:
        raise Invalid(name=f"An organization can have {MAX_KEYS} working keys of each kind. Revoke one first.")
    secret = (TEST_PREFIX if home.organization.is_sandbox else LIVE_PREFIX) + signing.new_token()
    key = ApiKey(
        name=details.name,
        key_hash=signing.token_hash(secret),
        prefix=secret[:12],
        permissions=details.scopes,
        made_by_id=by.maker_id or tenant.actor.user_id,
        made_by_key_id=tenant.actor.key_id,
        expires_at=details.expires_at or by.until,
        may_undo_opt_outs=details.may_undo_opt_outs,
    )
    await home.add(key)
    limit = {} if key.may_undo_opt_outs else {"may_undo_opt_outs": False}
    events.audit(tenant, "api_key.created", key, name=key.name, prefix=key.prefix, scopes=key.permissions, **limit)
    return key, secret


async def list_keys(tenant: Tenant) -> list[ApiKey]:
    """The live and the test keys that are not revoked, newest first."""
    return [key for key in reversed(await _list_with_revoked(tenant)) if not key.revoked_at]


async def creators_by_key(tenant: Tenant) -> dict[UUID, Creator]:
    """Who made each key, by the key's id."""
    keys = {key.id: key for key in await _list_with_revoked(tenant)}
    people = select(User).where(User.id.in_({key.made_by_id for key in keys.values()}))
    users = {user.id: user for user in await tenant.db.scalars(people)}
    return {
        key.id: Creator(
            user=users[key.made_by_id] if key.made_by_id else None,
            key=keys.get(key.made_by_key_id) if key.made_by_key_id else None,
        )
        for key in keys.values()
    }


async def list_descendants(tenant: Tenant, key: ApiKey) -> list[ApiKey]:
    """The working keys that this key made, and those that they made in turn, even through a revoked one."""
    keys, family = await _list_with_revoked(tenant), [key]
    for maker in family:  # It grows as it is walked.
        family += [each for each in keys if each.made_by_key_id == maker.id]
    return [each for each in family[1:] if not each.revoked_at and not each.is_expired]


async def get(tenant: Tenant, key_id: UUID) -> ApiKey:
    """A live or a test key that is not revoked."""
    for key in await list_keys(tenant):
        if key.id == key_id:
            return key
    raise NotFound


async def set_may_undo_opt_outs(tenant: Tenant, key: ApiKey, is_allowed: bool) -> None:
    if key.may_undo_opt_outs != is_allowed:
        _refuse_escalation(tenant, is_allowed)
        key.may_undo_opt_outs = is_allowed
        change = Change(not is_allowed, is_allowed)
        events.audit(tenant, "api_key.updated", key, name=key.name, may_undo_opt_outs=change)


async def count_undone_opt_out(tenant: Tenant, key_id: UUID) -> None:
    key = await tenant.get(ApiKey, key_id, lock=True)
    key.undone_opt_outs += 1
    key.last_undone_at = [*key.last_undone_at[-UNDONE_IN_A_DAY:], clock.now()]


async def revoke(tenant: Tenant, key_id: UUID, *, with_descendants: bool = False) -> tuple[ApiKey, list[ApiKey]]:
    """Revokes a key, and returns it and its descendants.

    Those keep working unless asked for, as programs rotate keys by making the next with the last.
    """
    await _lock_keys(tenant)
    key = await get(tenant, key_id)
    made = await list_descendants(tenant, key)
    _revoke(tenant, key)
    for each in made if with_descendants else ():
        _revoke(tenant, each, f"It came from the key {key.label}.")
    return key, made


async def restrict_to_scopes(tenant: Tenant, user_id: UUID, scopes: frozenset[Scope], reason: str) -> list[ApiKey]:
    """Revokes or narrows a member's keys to what the member now holds. Returns those that it changed."""
    await _lock_keys(tenant)
    changed = []
    for key in await list_keys(tenant):
        kept = [each for each in key.permissions if each in scopes] if Scope.MANAGE_KEYS in scopes else []
        if key.made_by_id != user_id or kept == key.permissions:
            continue
        changed.append(key)
        if kept:
            lost = Change(key.permissions, kept)
            events.audit(tenant, "api_key.narrowed", key, name=key.name, scopes=lost, reason=reason)
            key.permissions = kept
        else:
            _revoke(tenant, key, reason)
    return changed


async def authenticate(platform: Platform, secret: str) -> ApiKey:
    key = await platform.db.scalar(_BY_HASH, {"hash": signing.token_hash(secret)})
    if key is None:
        raise NotSignedIn("This API key is not known here.")
    if key.revoked_at or key.is_expired:
        raise NotSignedIn(_REVOKED if key.revoked_at else "This API key has expired.")
    if not key.last_used_at or clock.now() - key.last_used_at > _LAST_USED_PRECISION:
        key.last_used_at = clock.now()
    return key


def _refuse_escalation(tenant: Tenant, may_undo_opt_outs: bool) -> None:
    if may_undo_opt_outs and not tenant.actor.may_undo_opt_outs:
        raise Forbidden("This key may not undo opt-outs, so it cannot let any key do so.")


def _revoke(tenant: Tenant, key: ApiKey, reason: str = "") -> None:
    key.revoked_at = clock.now()
    why = {"reason": reason} if reason else {}
    events.audit(tenant, "api_key.revoked", key, name=key.name, prefix=key.prefix, **why)


async def _lock_keys(tenant: Tenant) -> None:
    """Locks out other changes to keys, so that a key cannot make another unseen during its own revocation."""
    await tenant.lock_organization()
    if twin := await sandboxes.find(tenant):
        await twin.lock_organization()


async def _list_with_revoked(tenant: Tenant) -> list[ApiKey]:
    """The live and the test keys, oldest first."""
    homes = filter(None, [tenant, await sandboxes.find(tenant)])
    keys = [key for home in homes for key in await home.list_rows(ApiKey)]
    return sorted(keys, key=lambda key: key.created_at)
