"""Tells a server that refuses our sender from one that says so about a few recipients, by how other mail fares."""

import time
from uuid import UUID

from app.providers.results import Deferred, Refused, SenderRefused

_MAX_IN_A_ROW = 5


class SenderRefusals:
    def __init__(self) -> None:
        self.has_sent = False
        # When each mail was refused, since the last that was sent.
        self._refused_at: dict[UUID, float] = {}
        # The refused mails after which another was sent, so that their refusal is their own.
        self._overtaken: set[UUID] = set()

    def note_sent(self, started: float) -> None:
        """Notes a sent mail. One that was already under way proves nothing about a later refusal."""
        self.has_sent = True
        if self._refused_at:
            self._overtaken.update(each for each, at in self._refused_at.items() if at < started)
            self._refused_at = {each: at for each, at in self._refused_at.items() if at >= started}

    def resolve(self, mail_id: UUID, earlier_tries: int, refusal: SenderRefused) -> Refused | Deferred:
        """Returns the result for this mail. If the server seems to take none, it raises, which holds the queue."""
        is_alone = mail_id in self._overtaken
        if not is_alone:
            self._refused_at[mail_id] = time.monotonic()
            if len(self._refused_at) >= _MAX_IN_A_ROW or (earlier_tries and not self.has_sent):
                raise refusal.error
        if refusal.is_final and (is_alone or earlier_tries >= 2):
            self._overtaken.discard(mail_id)
            self._refused_at.pop(mail_id, None)
            return Refused(refusal.reason, is_reply=True)
        return Deferred(refusal.reason, is_reply=True)
