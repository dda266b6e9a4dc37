"""The application's clock. A lease that machines share uses the database's `now()` instead."""

from datetime import UTC, datetime, timedelta

offset = timedelta()  # Only tests set it.


def now() -> datetime:
    return datetime.now(UTC) + offset
