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
from sqlalchemy import bindparam, delete, select, update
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
_LIFETIME = timedelta(minutes=1)
# Built once, as nearly every form runs them.
_UNANSWERED: dict[str, object] = {"expires_at": bindparam("end"), "encrypted_answer": None}
_CLAIM = (
    insert(FormSubmission)
    .values(key_hash=bindparam("key"), **_UNANSWERED)
    .on_conflict_do_update(
        index_elements=["key_hash"], set_=_UNANSWERED, where=FormSubmission.expires_at <= bindparam("now")
    )
    .returning(FormSubmission.id)
    .execution_options(dml_strategy="orm")  # Or it would take the parameters for a row to insert.
)
_STORE = (
    update(FormSubmission)
    .filter_by(key_hash=bindparam("key"))
    .values(encrypted_answer=bindparam("answer"), expires_at=bindparam("end"))
    .execution_options(synchronize_session=False)
)


class StoredResponse(msgspec.Struct):
    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes

    async def send_to(self, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status, "headers": self.headers})
        await send({"type": "http.response.body", "body": self.body, "more_body": False})


@dataclass(frozen=True)
class Submission:
    # Derived from the request, which is not stored. So only a repeat can find and decrypt the response, which may hold
    # a secret or a person's data.
    keys: Keys

    @classmethod
    def from_request(cls, request: AnyRequest, form: Form) -> "Submission | None":
        """The request's submission, or None if it has no key, as a script's has not, and so runs each time."""
        key, opt = request.headers.get(HEADER) or form.value(FIELD), request.route_handler.opt
        if not key and opt.get("is_embedded"):
            key = request.headers.get("Origin", "")  # Other sites' forms have no key, but a browser names the site.
        if not key or opt.get("unaudited") == CHANGES_NOTHING:
            return None
        whole = repr((key, request.method, str(request.url), cookies.CSRF.read(request), form.as_text()))
        return cls(Keys(get_database(request).settings.keys.mac("submission", whole.encode()).hex()))

    async def claim(self, platform: Platform) -> StoredResponse | None:
        """Records the submission. If it is a repeat, returns the first one's response."""
        now = clock.now()
        if await platform.db.scalar(_CLAIM, {"key": self._key_hash, "now": now, "end": now + _LIFETIME}):
            return None
        answer = await platform.db.scalar(select(FormSubmission.encrypted_answer).filter_by(key_hash=self._key_hash))
        if answer is None:  # The first has committed early, to wait on another host.
            raise Conflict(N_("This was sent twice, and is done only once. Reload the page to see the result."))
        return msgspec.msgpack.decode(self.keys.decrypt(answer), type=StoredResponse)

    def wrap_send(self, platform: Platform, send: Send) -> Send:
        """Stores the response as it is sent. Its start commits the transaction, and so waits for the body."""
        held: list[HTTPResponseStartEvent] = []

        async def store_and_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                return held.append(message)
            if held and message["type"] == "http.response.body":
                start = held.pop()
                if platform.transaction.connection.closed:  # The handler committed early. Its answer must still leave.
                    with suppress(*DATABASE_ERRORS):
                        async with across_tenants(platform.transaction.database) as reopened:
                            await self._store(reopened, _to_stored_response(start, message))
                elif start["status"] < 400:
                    await self._store(platform, _to_stored_response(start, message))
                await send(start)
            await send(message)

        return store_and_send

    async def _store(self, platform: Platform, answer: StoredResponse | None) -> None:
        if answer:
            encrypted = self.keys.encrypt(msgspec.msgpack.encode(answer))
            await platform.db.execute(
                _STORE, {"key": self._key_hash, "answer": encrypted, "end": clock.now() + _LIFETIME}
            )
        else:
            await platform.db.execute(delete(FormSubmission).filter_by(key_hash=self._key_hash))

    @property
    def _key_hash(self) -> str:
        return self.keys.key_for("row").hex()


def _to_stored_response(start: HTTPResponseStartEvent, body: HTTPResponseBodyEvent) -> StoredResponse | None:
    """What to keep for a repeat: nothing of a refusal, or of a download, whose page stays open for another click."""
    headers = list(start["headers"])
    is_download = body.get("more_body") or any(name.lower() == b"content-disposition" for name, _ in headers)
    return None if start["status"] >= 400 or is_download else StoredResponse(start["status"], headers, body["body"])
