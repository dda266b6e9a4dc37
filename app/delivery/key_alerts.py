"""Tells the owners of an API key that undoes many opt-outs, which is what a careless sync job does."""

from datetime import timedelta

from sqlalchemy import func, or_, update

from app.accounts.api_keys import UNDONE_IN_A_DAY
from app.core import clock
from app.delivery import notices
from app.models.api import ApiKey
from app.models.handles import Tenant


async def send_if_due(tenant: Tenant) -> None:
    """Mails the owners if the acting key has undone many opt-outs, at most once a day for each key."""
    if not tenant.actor.key_id:
        return
    a_day_ago = clock.now() - timedelta(days=1)
    is_due = (
        func.cardinality(ApiKey.last_undone_at) > UNDONE_IN_A_DAY,
        ApiKey.last_undone_at[1] > a_day_ago,
        or_(ApiKey.owners_told_at.is_(None), ApiKey.owners_told_at < a_day_ago),
    )
    claiming = update(ApiKey).filter_by(id=tenant.actor.key_id).where(*is_due).values(owners_told_at=clock.now())
    if key := await tenant.db.scalar(claiming.returning(ApiKey)):
        about = {"key": key.name, "prefix": key.prefix, "number": UNDONE_IN_A_DAY}
        await notices.notify_owners(tenant, "opt_outs_undone", url=tenant.dashboard_url("api-keys"), **about)
