"""Sends through Resend: up to 100 mails in a request, under an idempotency key."""

import asyncio
import re
from typing import Any

from msgspec import Struct, field

from app.mail.rendering.rendering import one_line
from app.providers.base import Connection
from app.providers.http import RETRY_REJECTED_SECONDS
from app.providers.resend.api import BadRequest, ResendApi
from app.providers.results import Accepted, ProviderError, Refused, Rejected, SendResult, Uncertain

_ABOUT_THE_SENDER = re.compile(r"`from`|from address|domain is not verified|verify (a|your) domain", re.IGNORECASE)
_SECONDS_BETWEEN_SINGLES = 0.15


class ResendMail(Struct, omit_defaults=True):
    """Stored batches hold these, and must encode to the same bytes after an upgrade."""

    sender: str = field(name="from")
    to: list[str]
    subject: str
    html: str
    text: str
    headers: dict[str, str]
    tags: list[dict[str, str]]
    reply_to: str = ""


class ResendConnection(ResendApi, Connection):
    async def send(self, mails: list[ResendMail], key: str) -> list[SendResult]:
        sendable = [mail for mail in mails if mail.to[0].isascii()]
        results = iter(await self._send_batch(sendable, key) if sendable else ())
        refusal = Refused("Resend cannot carry an address with non-ASCII letters before the @ (SMTPUTF8).")
        return [next(results) if mail.to[0].isascii() else refusal for mail in mails]

    async def _send_batch(self, mails: list[ResendMail], key: str) -> list[SendResult]:
        headers = {"Idempotency-Key": key, "x-batch-validation": "permissive"}
        try:
            return _parse_results(await self.call("POST", "/emails/batch", mails, headers), len(mails))
        except BadRequest as error:
            if error.status not in (400, 413, 422) or _ABOUT_THE_SENDER.search(str(error)):
                raise _sender_error(str(error)) from None
            return await self._send_singly(mails, key) if len(mails) > 1 else [Refused(f"Resend: {error}")]

    async def _send_singly(self, mails: list[ResendMail], key: str) -> list[SendResult]:
        """Sends the mails of a batch that was refused whole, so that only the one at fault fails."""
        results: list[SendResult] = []
        try:
            for position, mail in enumerate(mails):
                results += await self._send_batch([mail], f"{key}-{position}")
                await asyncio.sleep(_SECONDS_BETWEEN_SINGLES)
        except ProviderError as error:
            raise Uncertain(str(error), error.wait) from None
        return results


def _parse_results(answer: dict[str, Any], count: int) -> list[SendResult]:
    errors = {error["index"]: one_line(str(error["message"]))[:300] for error in answer.get("errors") or ()}
    if len(errors) == count and all(map(_ABOUT_THE_SENDER.search, errors.values())):
        raise _sender_error(errors[0])
    # Resend does not promise this order. Its callbacks are matched by our tag, and not by these ids.
    ids = (str(each["id"]) for each in answer.get("data") or ())
    return [Refused(f"Resend: {errors[n]}") if n in errors else Accepted(next(ids, None)) for n in range(count)]


def _sender_error(message: str) -> Rejected:
    return Rejected(f"Resend takes no mail from this sender: {message}", RETRY_REJECTED_SECONDS)
