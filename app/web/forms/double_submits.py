"""Gives a form that is sent twice, as by a double click, one effect. The repeat gets the first one's answer.

A page puts a random key into its forms, and htmx sends one in a header. A request is a repeat if it has the key, the
path and the values of one that succeeded in the last minute. The key's row is written in the request's own
transaction, so a racing repeat waits for it, and a request that fails leaves nothing behind.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

import msgspec
from litestar.types import HTTPResponseBodyEvent, HTTPResponseStartEvent, Message, Send
from sqlalchemy import delete, select, update
from sqlalchemy.dialects.postgresql import insert

from app.core import clock
from app.core.db.database import DATABASE_ERRORS
from app.core.errors import Conflict
from app.core.security.signing import Keys
from app.core.text.languages import N_
from app.models.accounts import FormSubmission
from app.models.handles import Platform, across_tenants
from app.web import cookies
from app.web.access import CHANGES_NOTHING
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, get_database

FIELD, HEADER = "submission_key", "Postwren-Submission-Key"
_KEPT_FOR = timedelta(minutes=1)


class StoredResponse(msgspec.Struct):
    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes

    async def send_to(self, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status, "headers": self.headers})
        await send({"type": "http.response.body", "body": self.body, "more_body": False})


@dataclass(frozen=True)
class Submission:
    # Made from the request, which is not stored. So only its repeat can find and read the answer, which may hold a
    # secret or a person's data.
    keys: Keys

    @classmethod
    def from_request(cls, request: AnyRequest, form: Form) -> "Submission | None":
        """None for a request without a key, such as a script's, which is carried out each time."""
        key, opt = request.headers.get(HEADER) or form.value(FIELD), request.route_handler.opt
        if not key and opt.get("is_embedded"):
            key = request.headers.get("Origin", "")  # Other sites' forms have no key, but a browser names the site.
        if not key or opt.get("unaudited") == CHANGES_NOTHING:
            return None
        whole = repr((key, request.method, str(request.url), cookies.CSRF.read(request), form.as_text()))
        return cls(Keys(get_database(request).settings.keys.mac("submission", whole.encode()).hex()))

    async def claim(self, platform: Platform) -> StoredResponse | None:
        """The earlier answer if this is a repeat."""
        now = clock.now()
        fresh = {"expires_at": now + _KEPT_FOR, "encrypted_answer": None}
        adding = (
            insert(FormSubmission)
            .values(key_hash=self._key_hash, **fresh)
            .on_conflict_do_update(index_elements=["key_hash"], set_=fresh, where=FormSubmission.expires_at <= now)
        )
        if await platform.db.scalar(adding.returning(FormSubmission.id)):
            return None
        answer = await platform.db.scalar(select(FormSubmission.encrypted_answer).filter_by(key_hash=self._key_hash))
        if answer is None:  # The first has committed early, to wait on another host.
            raise Conflict(N_("This was sent twice, and is done only once. Reload the page to see the result."))
        return msgspec.msgpack.decode(self.keys.decrypt(answer), type=StoredResponse)

    def keeping_answer(self, platform: Platform, send: Send) -> Send:
        """Holds back the start of the answer, at which the transaction commits, until its body is stored too."""
        held: list[HTTPResponseStartEvent] = []

        async def keep_and_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                return held.append(message)
            if held and message["type"] == "http.response.body":
                start = held.pop()
                if platform.transaction.connection.closed:  # The handler committed early. Its answer must still leave.
                    with suppress(*DATABASE_ERRORS):
                        async with across_tenants(platform.transaction.database) as afresh:
                            await self._finish(afresh, _worth_keeping(start, message))
                elif start["status"] < 400:
                    await self._finish(platform, _worth_keeping(start, message))
                await send(start)
            await send(message)

        return keep_and_send

    async def _finish(self, platform: Platform, answer: StoredResponse | None) -> None:
        if answer:
            encrypted = self.keys.encrypt(msgspec.msgpack.encode(answer))
            keeping = update(FormSubmission).values(encrypted_answer=encrypted, expires_at=clock.now() + _KEPT_FOR)
            await platform.db.execute(keeping.filter_by(key_hash=self._key_hash))
        else:
            await platform.db.execute(delete(FormSubmission).filter_by(key_hash=self._key_hash))

    @property
    def _key_hash(self) -> str:
        return self.keys.key_for("row").hex()


def _worth_keeping(start: HTTPResponseStartEvent, body: HTTPResponseBodyEvent) -> StoredResponse | None:
    """A refusal is worked out anew. So is a download, whose page stays open for another click."""
    headers = list(start["headers"])
    is_download = body.get("more_body") or any(name.lower() == b"content-disposition" for name, _ in headers)
    return None if start["status"] >= 400 or is_download else StoredResponse(start["status"], headers, body["body"])
