"""Tells a server that refuses our sender from one that says so about a few recipients, by how other mail fares."""

import time
from uuid import UUID

from app.providers.base import Deferred, Refused, SenderRefused
from app.providers.smtp import connection

_IN_A_ROW = 5


class SenderRefusals:
    def __init__(self) -> None:
        self.has_sent = False
        self._since_last_sent: dict[UUID, float] = {}
        self._passed_by: set[UUID] = set()

    def note_sent(self, started: float) -> None:
        """A mail that was already under way proves nothing about a later refusal."""
        self.has_sent = True
        if self._since_last_sent:
            self._passed_by.update(each for each, at in self._since_last_sent.items() if at < started)
            self._since_last_sent = {each: at for each, at in self._since_last_sent.items() if at >= started}

    def settle(self, mail_id: UUID, earlier_tries: int, doubted: SenderRefused) -> Refused | Deferred:
        """Raises `Rejected` if the server seems to take nothing, which holds the queue and fails nobody."""
        is_alone = mail_id in self._passed_by
        if not is_alone:
            self._since_last_sent[mail_id] = time.monotonic()
            if len(self._since_last_sent) >= _IN_A_ROW or (earlier_tries and not self.has_sent):
                raise connection.rejection(doubted.reason)
        if doubted.is_final and (is_alone or earlier_tries >= 2):
            self._passed_by.discard(mail_id)
            self._since_last_sent.pop(mail_id, None)
            return Refused(doubted.reason, is_reply=True)
        return Deferred(doubted.reason, is_reply=True)
