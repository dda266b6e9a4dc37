"""What a refusal says about the recipient. In doubt it says nothing, since a wrong verdict loses a reader for good."""

import re

from app.models.sending import FeedbackKind

_ENHANCED = re.compile(r"(?<![\d.])([45]\.\d{1,3}\.\d{1,3})(?!\.?\d)")
_BASIC = re.compile(r"(?<![\d.:/-])([45])[0-5]\d(?=[ :-])")
# An address or a link may hold any word.
_NOT_WORDS = re.compile(r"\S*@\S+|https?://\S+")


def _any_of(phrases: str) -> re.Pattern[str]:
    return re.compile("|".join(phrase.strip() for phrase in phrases.split(";")), re.IGNORECASE)


_OUR_SENDER = _any_of(r"""
    sender address (is )?rejected; sender (address |domain )?(does not exist|unknown|not allowed); domain of sender;
    sender verif; invalid sender; address is not verified; not owned by user; relay(ing)? (\w+ )?(denied|not);
    unable to relay
""")
_OUR_QUOTA = _any_of(r"""
    (daily|hourly|monthly|sending|send|relay) (\w+ ){0,2}(quota|limit) (\w+ ){0,2}(exceeded|reached);
    exceeded (your|the) (\w+ ){0,2}(daily|hourly|monthly|sending) (\w+ )?(quota|limit); maximum credits exceeded;
    exceeded the max emails per
""")
_POLICY = _any_of(r"""
    spam; block(ed|list); black ?list; dnsbl; \brbl\b; reputation; polic(y|ies); relay(ing)? (\w+ )?(denied|not);
    unable to relay; access denied; \bspf\b; dkim; dmarc; virus; banned; unsolicited; client host; reverse dns;
    too (large|big); sender; not authori[sz]ed; authenticat
""")
_UNUSABLE = _any_of(r"""
    mailbox (is )?full; over ?quota; quota; out of storage; insufficient (\w+ )?(storage|space); disabled; inactive;
    suspended; frozen; expired; timed? ?out; connection refused; retry time; too long; could not connect;
    requests to connect
""")
_NO_MAILBOX = _any_of(r"""
    user (is )?unknown; unknown (user|recipient|mailbox|local.part|address);
    no such (\w+ )?(user|recipient|mailbox|address|domain);
    (user|recipient|mailbox|address|account|domain)( \w+){0,6} (does ?n.?t exist|not (be )?found);
    invalid (recipient|mailbox|address|user); recipient ?not ?found; no mailbox; doesn't have a \S+ account;
    unrouteable address; host (or domain name )?(not found|unknown); domain name not found; nxdomain; null ?mx;
    unknown host; not a registered (\w+ )?user
""")
_BAD_MAILBOX = {"5.1.1", "5.1.2", "5.1.3", "5.1.6", "5.1.10"}


def is_account_error(reply: str) -> bool:
    """Whether every other recipient would get the same reply: it is about our login or quota."""
    words, status = _NOT_WORDS.sub(" ", reply), find_status(reply)
    return is_login_required(reply) or status == "5.4.5" or bool(_OUR_QUOTA.search(words) and status[1:4] != ".2.")


def is_sender_refusal(reply: str) -> bool:
    """Whether it blames our sender. A server says that when it takes none of our mail, but also for one recipient."""
    return find_status(reply) in ("5.1.7", "5.1.8", "4.1.8") or bool(_OUR_SENDER.search(_NOT_WORDS.sub(" ", reply)))


def is_login_required(reply: str) -> bool:
    return reply[:3] in ("530", "535", "538") or "authentication required" in _NOT_WORDS.sub(" ", reply).lower()


def classify(reply: str, status: str = "") -> FeedbackKind:
    """What a final failure says of the address. The server's `reply` outranks `status`, a report's own field."""
    words = " ".join(_NOT_WORDS.sub(" ", reply).split())
    quoted = find_status(reply)
    status = quoted if quoted and (not status or quoted[2:] != "0.0") else status
    basic = _BASIC.search(words)
    is_temporary = (status or (basic[1] if basic else "5"))[0] == "4"
    if _is_not_the_mailbox(status):
        return FeedbackKind.BLOCKED
    if status[1:] in (".2.1", ".2.2") and not _NO_MAILBOX.search(words) and "at a rate" not in words:
        return FeedbackKind.SOFT_BOUNCE
    if _POLICY.search(words) or _OUR_QUOTA.search(words):
        return FeedbackKind.BLOCKED
    if not is_temporary and (status in _BAD_MAILBOX or _NO_MAILBOX.search(words)):
        return FeedbackKind.HARD_BOUNCE
    if _UNUSABLE.search(words) or _NO_MAILBOX.search(words) or status[:4] == "4.4.":
        return FeedbackKind.SOFT_BOUNCE
    return FeedbackKind.BLOCKED


def is_senders_fault(reply: str) -> bool:
    """Whether it blames the sender or the mail. That overrules a provider which calls the bounce permanent."""
    return _is_not_the_mailbox(find_status(reply)) or bool(_POLICY.search(_NOT_WORDS.sub(" ", reply)))


def find_status(text: str) -> str:
    found = _ENHANCED.search(text)
    return found[1] if found else ""


def _is_not_the_mailbox(status: str) -> bool:
    return status[1:4] in (".6.", ".7.") or status[1:] in (".1.7", ".1.8", ".2.3", ".3.4")
