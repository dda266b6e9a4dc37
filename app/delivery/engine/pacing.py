"""A provider's rate limit, shared by all workers. Mail is spread evenly, so the limit holds in every window."""

import asyncio
import math
import time
from collections import deque

from app.core.config.setting_values import Rate
from app.delivery.engine.outcome_store import OutcomeStore

# A little slower than allowed, since mails do not all take equally long to arrive.
_MARGIN = 1.02
_RESERVED_SECONDS = 0.1
_RESERVE = """
    INSERT INTO mail_rates (key, next_at) VALUES ($1, clock_timestamp() + make_interval(secs => $2))
    ON CONFLICT (key) DO UPDATE
        SET next_at = greatest(mail_rates.next_at, clock_timestamp()) + make_interval(secs => $2)
    RETURNING extract(epoch FROM next_at - clock_timestamp())::float8 - $2
"""


class Pacer:
    """Reserves slots in Postgres. A slot is a moment at which one submission may leave.

    A connection waits for its slot before it picks its mail, so that what is most urgent by then goes first.
    """

    def __init__(self, store: OutcomeStore, key: str, rate: Rate, batch_size: int) -> None:
        per_second = rate.count / rate.seconds
        self.submission_size = max(1, int(per_second / math.ceil(per_second / batch_size)))
        self.lock = asyncio.Lock()
        self._store, self._key = store, f"{key} {rate.count}/{rate.seconds}"
        self._interval = self.submission_size / per_second * _MARGIN
        self._slots: deque[float] = deque()

    async def seconds_until_slot(self) -> float:
        # A slot that was missed is dropped: catching up would be a burst.
        missed = time.monotonic() - max(0.02, min(self._interval / 2, 2))
        while self._slots and self._slots[0] < missed:
            self._slots.popleft()
        if not self._slots:
            number = max(1, int(_RESERVED_SECONDS / self._interval))
            first = await self._store.pool.fetchval(_RESERVE, self._key, number * self._interval) + time.monotonic()
            self._slots.extend(first + n * self._interval for n in range(number))
        return self._slots[0] - time.monotonic()

    def spend(self) -> None:
        self._slots.popleft()
