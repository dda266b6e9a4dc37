"""What a single cell says about consent, whatever its column."""

import re
from typing import NamedTuple

from app.core.text import dates
from app.core.text.words import NO, YES, folded, folded_set
from app.imports.columns.vocabulary import STATUSES
from app.imports.consent import words
from app.models.audience import Status

# Cells with one value are answered together. These two values group cells whose texts differ.
A_DATE, ANY_OTHER = "(a date)", "*"
_LONGEST = 200

_YES = (
    YES
    | folded_set("""
    ok okay yep checked ticked selected sim verdadeiro waar sant sand kyllä tak prawda ano áno pravda igen igaz da evet
    doğru да так истина ναι כן نعم はい 是 可 有 예 네 ya có ใช่
""")
    | set("✓✔☑☒✅○◯〇")
)
_NO = (
    NO
    | folded_set("""
    nope never unchecked unticked não nee onwaar nej nei falskt falsk ei nie fałsz ne nepravda nem hamis nu hayır yanlış
    нет ні не ложь όχι לא لا いいえ 否 不可 無 아니오 아니요 tidak không ไม่
""")
    | set("☐")
)
_CROSSES = set("✗✘❌×✕")
_NO_ANSWER = re.compile(r"(no|not) (answer|data|status|info\w*|response|value|set|specified|known|provided|asked)")
_SMTP_REFUSAL = re.compile(
    r"(smtp; ?)?(55[0-4][ -]#?)?5\.[1-7]\.\d{1,3}($|\s)|(smtp; ?)?55[0-4] .*(user|mailbox|recipient|address)",
    re.IGNORECASE,
)
_ONLY_AGREES = re.compile(
    r"(i |we |ich |je |j )?(agree|accept|consent|opt in|subscribe|sign me up|stimme zu|willige ein|accepte|acepto)\b"
)
_BARE_AGREEMENT = re.compile(r"(single|double) opt ?in|(accept|aceit|acept|accett)[aeos]")
_HOW_OFTEN = words.WordList("daily weekly monthly quarterly html täglich wöchentlich monatlich")


class Verdict(NamedTuple):
    """The status that a value gives. One that is not sure is only proposed, and the value is asked about."""

    status: Status
    is_sure: bool = True


def to_value(cell: str) -> str:
    """Returns the value that a cell is counted and shown as. All dates are one value."""
    if dates.is_zero(cell):
        return ""
    if dates.looks_like_date(cell) or re.fullmatch(r"\d{10}|\d{13}", cell):
        return A_DATE
    printable = "".join(c if c.isprintable() else " " for c in cell[:_LONGEST].replace("\ufe0f", ""))
    return re.sub(r"^([01])\.0+$", r"\1", " ".join(printable.split()))


def to_key(value: str) -> str:
    """A key that is the same for values that differ only in case, accents or punctuation."""
    return folded(value) or value


def parse_yes_or_no(value: str) -> bool | None:
    key = to_key(value)
    return True if key in _YES else False if key in _NO else None


def is_cross(value: str) -> bool:
    """Whether it is a cross, which means no beside a tick, and yes where it is the only mark."""
    return value in _CROSSES


def is_known(value: str) -> bool:
    if value == A_DATE or parse_yes_or_no(value) is not None:
        return True
    verdict = parse_status(value)
    return bool(verdict and verdict.is_sure)


def names_only_other_channels(value: str) -> bool:
    """Whether it lists channels, such as SMS or post, without email."""
    text = words.normalise(value)
    return bool(words.OTHER_CHANNEL.search(text)) and not words.EMAIL.search(text)


def parse_status(value: str) -> Verdict | None:
    """Reads a value that explains itself, such as "Never subscribed" or "Hard bounce". Doubt never gives consent."""
    if status := STATUSES.get(to_key(value)):
        return Verdict(status)
    if _SMTP_REFUSAL.match(value):
        return Verdict(Status.BOUNCED)
    text = words.normalise(value)
    if names_only_other_channels(value) or _NO_ANSWER.match(text):
        return None
    negation = words.NOT.search(text) or words.MAYBE_NOT.search(text)
    stop = _find_stop(text, negation)
    if _starts_with(text, yes=True) or _ONLY_AGREES.match(text):
        return Verdict(Status.ACTIVE, not stop and not negation)
    if stop:
        has_both = Status.ACTIVE in (STATUSES.get(to_key(part)) for part in value.split(","))  # As for several lists.
        return Verdict(stop.status, stop.is_sure and not has_both)
    if negation and (words.CONFIRMING.search(text) or words.VERIFYING.search(text)):
        return Verdict(Status.PENDING)
    subjects = (words.CONSENT, words.MAYBE_CONSENT, words.AGREEING, words.NEWSLETTER, words.EMAIL, words.CONTACT)
    if any(each.search(text) for each in subjects):
        if negation or words.LACKING.search(text):
            return Verdict(Status.UNSUBSCRIBED) if negation else Verdict(Status.PENDING, is_sure=False)
        return Verdict(Status.ACTIVE, is_sure=bool(_BARE_AGREEMENT.fullmatch(text)))
    return None


def is_about_mail(value: str) -> bool:
    """Whether it is a status that only a mailing list has. "Cancelled", "junk" and "Bounce Ltd" are not."""
    text = words.normalise(value)
    if to_key(value) in STATUSES:
        lists = (words.LEFT, words.BOUNCED, words.COMPLAINED, words.CONSENT, words.MENTIONS)
        is_ordinary_word = text in ("junk", "spam", "bounce")
        return text == "cleaned" or (any(words.search_each(text, lists)) and not is_ordinary_word)
    is_servers_reply = " " in value and _SMTP_REFUSAL.match(value)  # A bare code could be a version's number.
    said = parse_status(value)
    return bool(said and said.is_sure and (is_servers_reply or not words.MENTIONS.remove_from(text).strip()))


def parse_answer(value: str) -> bool | None:
    """Reads an answer to "Do you want our mail?" that is more than one word, or that says how or how often."""
    text = words.normalise(value)
    if is_cross(value) or (_starts_with(text, yes=False) and not _NO_ANSWER.match(text)):
        return False
    rest = words.OTHER_CHANNEL.remove_from(_HOW_OFTEN.remove_from(words.EMAIL.remove_from(text)))
    return True if text and not rest.strip() and not names_only_other_channels(value) else None


def _starts_with(text: str, *, yes: bool) -> bool:
    first, _, rest = text.partition(" ")
    return bool(rest) and len(first) > 1 and first not in ("on", "off") and parse_yes_or_no(first) is yes


def _find_stop(text: str, negation: re.Match[str] | None) -> Verdict | None:
    for word_list, status, is_sure in (
        (words.COMPLAINED, Status.COMPLAINED, True),
        (words.BOUNCED, Status.BOUNCED, True),
        (words.LEFT, Status.UNSUBSCRIBED, True),
        (words.UNCONFIRMED, Status.PENDING, bool(words.CONFIRMING.search(text) or words.CONSENT.search(text))),
        (words.BAD, Status.BOUNCED, bool(words.EMAIL.search(text))),
        (words.STOPPED, Status.UNSUBSCRIBED, bool(words.CONSENT.search(text))),
    ):
        if found := word_list.search(text):
            is_denied = negation and not text[negation.end() : found.start()].strip() and negation.start() < found.end()
            is_passing = status is Status.BOUNCED and words.SOFT.search(text)
            return Verdict(Status.ACTIVE, is_sure=False) if is_denied or is_passing else Verdict(status, is_sure)
    return None
