from datetime import UTC, datetime, timedelta


class Clock:
    """Postwren's clock in this process. It keeps running after a jump."""

    def __init__(self):
        self._ahead = timedelta()

    def now(self):
        return datetime.now(UTC) + self._ahead

    def advance(self, **span):
        self._ahead += timedelta(**span)

    def set(self, moment):
        self._ahead = datetime.fromisoformat(moment) - datetime.now(UTC)
