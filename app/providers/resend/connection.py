"""Resend as a provider: up to 100 mails in a request, under an idempotency key."""

import asyncio
import re
from email.utils import quote
from typing import Any

from msgspec import Struct, field

from app.core.config.settings import Settings
from app.core.text import addresses
from app.mail.message.mime import ONE_CLICK, TOKEN_HEADER, Letter
from app.mail.rendering.rendering import one_line
from app.providers.base import Accepted, Provider, ProviderError, Refused, Rejected, SendResult, Uncertain
from app.providers.resend.api import BadRequest, ResendApi

BATCH_SIZE = 100
TOKEN_TAG = "postwren_id"
_ABOUT_THE_SENDER = re.compile(r"`from`|from address|domain is not verified|verify (a|your) domain", re.IGNORECASE)
_SECONDS_BETWEEN_SINGLES = 0.15


class ResendMail(Struct, omit_defaults=True):
    sender: str = field(name="from")
    to: list[str]
    subject: str
    html: str
    text: str
    headers: dict[str, str]
    tags: list[dict[str, str]]
    reply_to: str = ""


class Resend(Provider):
    takes_batches = True
    most_connections = 2  # Resend allows a team a few requests a second.

    def __init__(self, settings: Settings, key: str) -> None:
        self._settings, self._key = settings, key

    def api(self) -> ResendApi:
        return ResendApi(self._settings, self._key)

    def encode(self, letter: Letter) -> ResendMail:
        sender, rendered = letter.sender, letter.rendered
        headers = dict([sender.kind_header, (TOKEN_HEADER, letter.token)])
        if letter.unsubscribe_url:
            headers |= {"List-Unsubscribe": f"<{letter.unsubscribe_url}>", "List-Unsubscribe-Post": ONE_CLICK}
        return ResendMail(
            sender=f'"{quote(sender.name)}" <{sender.address}>',
            to=[addresses.to_ascii(letter.to)],
            subject=rendered.subject or "(no subject)",
            html="".join(rendered.html),
            text="".join(rendered.text),
            headers=headers,
            tags=[{"name": TOKEN_TAG, "value": letter.token}],
            reply_to=sender.reply_to,
        )

    def connection(self) -> "ResendConnection":
        return ResendConnection(self)


class ResendConnection:
    is_open = False  # That another lane has one says nothing about this one's failure.

    def __init__(self, provider: Resend) -> None:
        self._provider = provider
        self._api: ResendApi | None = None

    async def send(self, mails: list[ResendMail], key: str) -> list[SendResult]:
        carried = [mail for mail in mails if mail.to[0].isascii()]
        verdicts = iter(await self._batch(carried, key) if carried else ())
        refusal = Refused("Resend cannot carry an address with non-ASCII letters before the @ (SMTPUTF8).")
        return [next(verdicts) if mail.to[0].isascii() else refusal for mail in mails]

    async def close(self) -> None:
        if api := self._api:
            self._api = None
            await api.aclose()

    async def _batch(self, mails: list[ResendMail], key: str) -> list[SendResult]:
        self._api = self._api or self._provider.api()
        headers = {"Idempotency-Key": key, "x-batch-validation": "permissive"}
        try:
            return _verdicts(await self._api.call("POST", "/emails/batch", mails, headers), len(mails))
        except BadRequest as error:
            if error.status not in (400, 413, 422) or _ABOUT_THE_SENDER.search(error.message):
                raise _about_the_sender(error.message) from None
            return await self._one_by_one(mails, key) if len(mails) > 1 else [Refused(f"Resend: {error.message}")]

    async def _one_by_one(self, mails: list[ResendMail], key: str) -> list[SendResult]:
        """For a batch that was refused whole, so that only the mail at fault fails."""
        verdicts: list[SendResult] = []
        try:
            for position, mail in enumerate(mails):
                verdicts += await self._batch([mail], f"{key}-{position}")
                await asyncio.sleep(_SECONDS_BETWEEN_SINGLES)
        except ProviderError as trouble:
            raise Uncertain(str(trouble), trouble.wait) from None
        return verdicts


def _verdicts(answer: dict[str, Any], number: int) -> list[SendResult]:
    errors = {error["index"]: one_line(str(error["message"]))[:300] for error in answer.get("errors") or ()}
    if len(errors) == number and all(map(_ABOUT_THE_SENDER.search, errors.values())):
        raise _about_the_sender(errors[0])
    # Resend does not promise this order. Its callbacks are matched by our tag, and not by these ids.
    ids = (str(each["id"]) for each in answer.get("data") or ())
    return [Refused(f"Resend: {errors[n]}") if n in errors else Accepted(next(ids, None)) for n in range(number)]


def _about_the_sender(message: str) -> Rejected:
    return Rejected(f"Resend takes no mail from this sender: {message}", 20)
