"""Fixed-window counters in Postgres, shared by every process."""

import ipaddress
import math
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import bindparam, case
from sqlalchemy.dialects.postgresql import insert

from app.core import clock
from app.core.errors import RateLimited
from app.core.text.words import duration
from app.models.accounts import RateLimit
from app.models.handles import Handle

# Built once, as every call of the API runs it.
_IS_OVER, _END = RateLimit.expires_at <= bindparam("now"), bindparam("end", type_=RateLimit.expires_at.type)
_COUNT = (
    insert(RateLimit)
    .values(key_hash=bindparam("key"), hits=1, expires_at=_END)
    .on_conflict_do_update(
        index_elements=[RateLimit.key_hash],
        set_={
            "hits": case((_IS_OVER, 1), else_=RateLimit.hits + 1),
            "expires_at": case((_IS_OVER, _END), else_=RateLimit.expires_at),
        },
    )
    .returning(RateLimit.hits, RateLimit.expires_at)
    .execution_options(dml_strategy="orm")  # Or it would take the parameters for a row to insert.
)


@dataclass(frozen=True)
class Limit:
    what: str
    allowed: int
    window: timedelta

    async def count(self, handle: Handle, key: object) -> int:
        """Counts one use, and returns how many are left. A rollback of the caller's transaction undoes it."""
        now = clock.now()
        values = {"key": handle.settings.keys.hash(f"{self.what}:{key}"), "now": now, "end": now + self.window}
        hits, expires_at = (await handle.db.execute(_COUNT, values)).one()
        if hits > self.allowed:
            seconds = math.ceil((expires_at - now).total_seconds())
            raise RateLimited(f"Too many {self.what}. Try again in {duration(seconds)}.", retry_after=seconds)
        return int(self.allowed - hits)


def network_of(ip_address: str | None) -> str:
    """The network to count an IP address under. One IPv6 customer has a whole /64."""
    if ip_address and ":" in ip_address:
        return str(ipaddress.ip_network(f"{ip_address}/64", strict=False))
    return ip_address or "unknown"
