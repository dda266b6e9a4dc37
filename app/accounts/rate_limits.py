"""Fixed-window counters in Postgres, shared by every process."""

import ipaddress
import math
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import case
from sqlalchemy.dialects.postgresql import insert

from app.core import clock
from app.core.errors import RateLimited
from app.core.text.words import duration
from app.models.accounts import RateLimit
from app.models.handles import Handle


@dataclass(frozen=True)
class Limit:
    what: str
    allowed: int
    window: timedelta

    async def count(self, handle: Handle, key: object) -> int:
        """Counts one use, and returns how many are left. A rollback of the caller's transaction undoes it."""
        now = clock.now()
        key_hash, is_over = handle.settings.keys.hash(f"{self.what}:{key}"), RateLimit.expires_at <= now
        first = insert(RateLimit).values(key_hash=key_hash, hits=1, expires_at=now + self.window)
        later = {
            "hits": case((is_over, 1), else_=RateLimit.hits + 1),
            "expires_at": case((is_over, now + self.window), else_=RateLimit.expires_at),
        }
        upsert = first.on_conflict_do_update(index_elements=[RateLimit.key_hash], set_=later)
        hits, expires_at = (await handle.db.execute(upsert.returning(RateLimit.hits, RateLimit.expires_at))).one()
        if hits > self.allowed:
            seconds = math.ceil((expires_at - now).total_seconds())
            raise RateLimited(f"Too many {self.what}. Try again in {duration(seconds)}.", retry_after=seconds)
        return int(self.allowed - hits)


def network_of(ip_address: str | None) -> str:
    """The network to count an IP address under. One IPv6 customer has a whole /64."""
    if ip_address and ":" in ip_address:
        return str(ipaddress.ip_network(f"{ip_address}/64", strict=False))
    return ip_address or "unknown"
