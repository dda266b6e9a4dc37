"""Reads returned mail: delivery status notifications, abuse reports, and the common free-form bounces."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from email import message_from_bytes
from email.errors import HeaderParseError
from email.header import decode_header, make_header
from email.message import Message

from flufl.bounce import all_failures

from app.mail.bounces import replies
from app.models.sending import FeedbackKind

MAX_BYTES = 1_000_000

_FROM_A_MAIL_SYSTEM = re.compile(r"mailer.?daemon|post.?master|mail delivery|^\s*<>\s*$", re.IGNORECASE)
_FAILURE_SUBJECT = re.compile(
    r"undeliver|returned mail|delivery (status|fail)|failure notice|mail delivery", re.IGNORECASE
)
_ONLY_A_WARNING = re.compile(
    r"\(delay\)|warning message only|has not yet been delivered|will (be retried|keep trying|retry)|delayed mail",
    re.IGNORECASE,
)
_ORIGINAL_BEGINS = re.compile(
    r"(?im)^.{0,12}(original message|this is a copy of|below this line|message headers follow|undelivered message)"
    r"|^(return-path|received|dkim-signature):"
)
_REPLY_BEGINS = re.compile(r"(?<![\d.:/-])[45][0-5]\d[ -]|(?<![\d.])[45]\.\d\.\d{1,2}(?!\.?\d)")
_ADDRESS = re.compile(r"[^\s<>;:,\"]{1,64}@[^\s<>;:,\"]{1,255}")
_COMPLAINTS = ("abuse", "fraud", "virus", "other", "opt-out")


@dataclass(frozen=True)
class Report:
    kind: FeedbackKind
    summary: str
    # Whom the report names. It may name nobody, or the address to which ours forwards.
    recipients: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class ReturnedMail:
    """A parsed mail. `text` is all of it, decoded, for finding our token. An auto-reply or warning has no `report`."""

    report: Report | None
    text: str


def parse(raw: bytes) -> ReturnedMail:
    try:
        mail = message_from_bytes(raw[:MAX_BYTES])
        encoded = (part for part in mail.walk() if not part.is_multipart() and "Content-Transfer-Encoding" in part)
        texts = list(map(_decode_text, encoded))
        report = _find_report(mail)
    except RecursionError:
        return ReturnedMail(None, "")
    return ReturnedMail(report, "\n".join([raw[:MAX_BYTES].decode(errors="replace"), *texts]))


def _find_report(mail: Message) -> Report | None:
    own = _own_parts(mail)
    for part in own:
        if part.get_content_type() == "message/feedback-report":
            return _parse_complaint(_parse_blocks(part))
    words = _own_text(own)
    for part in own:
        is_status = part.get_content_type() in ("message/delivery-status", "message/global-delivery-status")
        blocks = [block for block in _parse_blocks(part) if "action" in block] if is_status else []
        if blocks:
            return _parse_failure(blocks, words)
    is_from_outlook = "staff@hotmail.com" in _decode_header(mail, "From")
    if is_from_outlook and _decode_header(mail, "Subject").startswith("complaint about"):
        return Report(FeedbackKind.COMPLAINT, "Reported as junk at Outlook.com.")
    return _parse_free_form(mail, words)


def _parse_complaint(blocks: list[dict[str, str]]) -> Report | None:
    kind = next((block["feedback-type"].lower() for block in blocks if "feedback-type" in block), "")
    return Report(FeedbackKind.COMPLAINT, f"Reported as {kind}.") if kind in _COMPLAINTS else None


def _parse_failure(blocks: list[dict[str, str]], words: str) -> Report | None:
    if not (failed := [block for block in blocks if block["action"].lower().startswith("fail")]):
        return None
    status, said = replies.find_status(failed[0].get("status", "")), failed[0].get("diagnostic-code", "")
    said = re.sub(r"^[\w-]+; ?", "", said) or _extract_reply(words)
    named = " ".join(block.get(name, "") for block in failed for name in ("final-recipient", "original-recipient"))
    summary = said if status in said or status.endswith("0.0") else f"{status} {said}"
    return Report(replies.classify(said, status), summary[:500], set(_ADDRESS.findall(named.lower())))


def _parse_free_form(mail: Message, words: str) -> Report | None:
    subject, failed = _decode_header(mail, "Subject"), _decode_header(mail, "X-Failed-Recipients")
    has_no_sender = _decode_header(mail, "Return-Path") == "<>" and _FAILURE_SUBJECT.search(subject)
    if not (failed or has_no_sender or _FROM_A_MAIL_SYSTEM.search(_decode_header(mail, "From"))):
        return None
    if _ONLY_A_WARNING.search(f"{subject} {' '.join(words.split())}"):
        return None
    recipients = set(_ADDRESS.findall(failed.lower()))
    with suppress(Exception):  # Its detectors expect sound mail, and the addresses are only a cross-check.
        recipients |= {address.decode(errors="replace").lower() for found in all_failures(mail) for address in found}
    if not recipients and not _FAILURE_SUBJECT.search(subject):
        return None
    reply = _extract_reply(words)
    return Report(replies.classify(reply), reply[:500], recipients)


def _extract_reply(words: str) -> str:
    """The remote server's reply if it is quoted, as the advice around it holds misleading words. Otherwise the end."""
    if reply := _REPLY_BEGINS.search(words):
        return " ".join(re.split(r"\n\s*\n", words[reply.start() :])[0].split())[:1_000]
    return " ".join(words.split())[-1_000:]


def _own_parts(part: Message) -> list[Message]:
    """The parts of a mail, without those of the mail that it quotes."""
    if part.get_content_maintype() != "multipart" or not part.is_multipart():
        return [part]
    return [leaf for inner in part.get_payload() if isinstance(inner, Message) for leaf in _own_parts(inner)]


def _own_text(parts: list[Message]) -> str:
    plain = (part for part in parts if part.get_content_maintype() in ("text", "multipart"))
    text = next(map(_decode_text, plain), "")
    return _ORIGINAL_BEGINS.split(text[:20_000].replace("\r\n", "\n"), maxsplit=1)[0]


def _parse_blocks(part: Message) -> list[dict[str, str]]:
    inner = part.get_payload() if part.is_multipart() else []
    blocks = [block for block in inner if isinstance(block, Message)]
    # The parser splits only the classic type into blocks. In the others, all after the first is one body.
    rest = (text for block in blocks for text in re.split(r"\r?\n\r?\n", _decode_text(block)) if text.strip())
    blocks += [message_from_bytes(text.encode()) for text in list(rest)[:100]]
    return [{name.lower(): _decode_header(block, name) for name in block} for block in blocks]


def _decode_header(part: Message, name: str) -> str:
    value = part.get(name, "")
    with suppress(ValueError, LookupError, HeaderParseError):
        parts = [(text, "utf-8" if kind == "unknown-8bit" else kind) for text, kind in decode_header(value)]
        value = str(make_header(parts))
    return " ".join(str(value).split())


def _decode_text(part: Message) -> str:
    content = part.get_payload(decode=True)
    if not isinstance(content, bytes):
        return ""
    with suppress(LookupError, ValueError):
        return content.decode(part.get_content_charset() or "utf-8", errors="replace")
    return content.decode(errors="replace")
