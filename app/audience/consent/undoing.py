"""Who may undo an opt-out, and the count of those that each API key has undone.

An opt-out is an unsubscribe, a complaint, a topic left, a pause or a refusal of tracking, whoever recorded it.
"""

from app import events
from app.accounts import api_keys, sandboxes
from app.core.errors import Conflict, Forbidden
from app.core.inputs import Change
from app.core.text.languages import N_
from app.models.handles import Tenant

NEEDS_OWN_LINK = N_("To keep your data safe, this needs a new link from your own inbox.")


def is_allowed(tenant: Tenant) -> bool:
    is_reader = tenant.actor.source.is_readers
    return tenant.actor.may_undo_opt_outs and (is_reader or not tenant.organization.only_readers_undo_opt_outs)


async def authorize(tenant: Tenant) -> None:
    """Call before undoing an opt-out. Refuses if the actor may not, and otherwise counts it for the acting key."""
    if not is_allowed(tenant):
        if tenant.actor.source.is_readers:
            raise Forbidden(NEEDS_OWN_LINK)
        if tenant.actor.may_undo_opt_outs:
            raise Conflict("This person opted out, and in this organization only they themselves can undo that.")
        raise Conflict("This person opted out, and this key may not undo that.")
    if tenant.actor.key_id:
        await api_keys.count_undone_opt_out(tenant, tenant.actor.key_id)


async def set_readers_only(tenant: Tenant, is_on: bool) -> None:
    """Sets whether only readers themselves may undo their opt-outs."""
    organization = await tenant.lock_organization()
    if is_on == organization.only_readers_undo_opt_outs:
        return
    if not is_on and not tenant.actor.may_undo_opt_outs:
        raise Forbidden("This key may not undo opt-outs, so it cannot allow others to.")
    organization.only_readers_undo_opt_outs = is_on
    events.audit(tenant, "organization.updated", organization, only_readers_undo_opt_outs=Change(not is_on, is_on))
    await sandboxes.refresh(tenant)
