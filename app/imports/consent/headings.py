"""What a column's heading says about consent, read from its words and not from a list of products."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto

from app.imports.columns.vocabulary import MARKS, Meaning
from app.imports.consent import words
from app.models.audience import Status

_SENTENCE_WORDS = 7
_STOPS = (words.LEFT, words.BOUNCED, words.COMPLAINED, words.STOPPED)
_KNOWN = (
    *(words.NEWSLETTER, words.EMAIL, words.MAIL, words.NEWS, words.CONTACT, words.SUBSCRIBER, *_STOPS, words.CONSENT),
    *(words.MAYBE_CONSENT, words.AGREEING, words.CONFIRMING, words.VERIFYING, words.GOOD, words.STATE, words.REASON),
    *(words.COUNT, words.SOFT, words.NOT, words.MAYBE_NOT, words.OTHER_ROLE, words.OTHER_CHANNEL, words.NEUTRAL),
    *(words.TO, words.ACCOUNT, words.UNCONFIRMED),
)
_FILLERS = re.compile(r"\b(yes (or )?no|y n|ja nein|oui non|si no|sim nao|ja nee|true false|no of)\b|^(is|has) ")


class Certainty(Enum):
    SURE = auto()
    MAYBE = auto()  # It may be about something else, so those whom it would stop are asked about.
    EITHER_WAY = auto()  # Even "yes" could mean either, so everyone is asked about.


@dataclass(frozen=True)
class Hint:
    """How a column reads if its heading is to be believed."""

    meaning: Meaning
    certainty: Certainty = Certainty.SURE
    stop: Status = Status.UNSUBSCRIBED  # The status of those whom it keeps from getting mail.


class Heading:
    def __init__(self, heading: str) -> None:
        self.text = _FILLERS.sub("", words.normalise(heading)).strip()
        self.is_sentence = len(self.text.split()) >= _SENTENCE_WORDS
        self.names_mail = self.has(words.EMAIL, words.NEWSLETTER, words.MAIL)

    def has(self, *lists: words.WordList) -> bool:
        return any(each.search(self.text) for each in lists)

    @property
    def is_about_something_else(self) -> bool:
        """Whether it is about another matter, such as consent to text messages or to being photographed."""
        rest = words.NEWSLETTER.remove_from(words.EMAIL.remove_from(self.text))
        if words.OTHER_CHANNEL.search(rest):
            return not self.has(words.EMAIL) and not (self.is_sentence and self.has(words.NEWSLETTER))
        may_be_about_mail = self.names_mail or self.has(words.LEFT, words.NEWS) or self._lacks_consent
        return self.has(words.OTHER_MATTER) and not may_be_about_mail

    @property
    def hint(self) -> Hint | None:
        if self.is_about_something_else or (self.has(words.DETAIL) and not self.is_sentence and not self._is_by_mail):
            return None
        if not (hint := self._read_as_stop() or self._read_as_consent()):
            return None
        if self._is_weak(hint) and _strip_known_words(self.text):
            return None
        if self._is_ambiguous(hint):
            return Hint(self._likelier_meaning(), Certainty.EITHER_WAY)
        if hint.meaning is Meaning.CONSENT and self._may_hide_a_refusal:
            return replace(hint, certainty=Certainty.EITHER_WAY)
        # As in "Opted out of pension".
        may_be_others = hint.meaning in MARKS and not self.names_mail and bool(_strip_known_words(self.text))
        if may_be_others or self.has(words.SECOND_ADDRESS, words.OTHER_MATTER):
            return replace(hint, certainty=Certainty.MAYBE)
        return hint

    def _is_weak(self, hint: Hint) -> bool:
        """Whether the hint rests only on a word as common as "leave", "confirmed" or "permission"."""
        telling = (words.CONSENT, words.LAW, words.LEFT, words.NEWS, words.CONTACT, words.SUBSCRIBER, words.STATE)
        is_about_delivery = hint.stop in (Status.BOUNCED, Status.COMPLAINED)
        return not self.names_mail and not self.has(*telling) and not is_about_delivery

    @property
    def _may_hide_a_refusal(self) -> bool:
        """Whether it has an unknown word that could mean "refuses" or "missing"."""
        preposition = words.TO.search(self.text)
        before_object = self.text[: preposition.start()] if preposition else self.text
        has_verb = self.is_sentence and self.has(words.AGREEING)
        return bool(_strip_known_words(before_object)) and not has_verb

    @property
    def _lacks_consent(self) -> bool:
        return self.has(words.LACKING) and self.has(words.CONSENT, words.LAW) and not self.is_sentence

    @property
    def _names_subscriber(self) -> bool:
        return self.names_mail or self.has(words.SUBSCRIBER, words.CONSENT)

    @property
    def _is_by_mail(self) -> bool:
        return bool(re.search(r"\bby (e ?)?mail", self.text))

    @property
    def _is_negated(self) -> bool:
        weak = words.MAYBE_NOT.search(self.text)
        if not weak or weak.start() == 0:
            return bool(weak) or self.has(words.NOT)
        denied = (words.GOOD, words.AGREEING, words.CONSENT, words.CONFIRMING, words.VERIFYING)
        return self.has(words.NOT) or self._is_followed_by(weak, denied)

    def _is_followed_by(self, found: re.Match[str], lists: tuple[words.WordList, ...]) -> bool:
        """Whether a word of the lists comes right after the match."""
        after = self.text[found.end() :].strip()
        return any(word.start() == 0 for word in words.search_each(after, lists))

    def _read_as_stop(self) -> Hint | None:
        """Reads it as the heading of a column in which a mark stops someone."""
        surely_if_mail = Certainty.SURE if self.names_mail else Certainty.MAYBE
        if self.has(words.LEFT):
            return Hint(Meaning.OPT_OUT)
        if self._lacks_consent:
            return Hint(Meaning.OPT_OUT, Certainty.MAYBE, Status.PENDING)
        if self.has(words.BOUNCED):
            is_soft = self.has(words.SOFT, words.ACTIVITY)
            return Hint(Meaning.BOUNCE, Certainty.MAYBE if is_soft else Certainty.SURE, Status.BOUNCED)
        if self.has(words.COMPLAINED):
            is_sure = self.names_mail or "spam" in self.text
            return Hint(Meaning.COMPLAINT, Certainty.SURE if is_sure else Certainty.MAYBE, Status.COMPLAINED)
        if self.has(words.BAD) and (self.names_mail or "invalid" in self.text or self.text == "on hold"):
            return Hint(Meaning.BOUNCE, surely_if_mail, Status.BOUNCED)
        if self.has(words.STOPPED):
            if self.names_mail or self.has(words.CONSENT):
                return Hint(Meaning.OPT_OUT)
            is_others = self.is_sentence or self.has(words.OTHER_SUBJECT, words.OTHER_ROLE)
            return None if is_others else Hint(Meaning.OPT_OUT, Certainty.MAYBE)
        if self.has(words.UNCONFIRMED) or (self._is_negated and self.has(words.CONFIRMING, words.VERIFYING)):
            is_others = self.has(words.OTHER_SUBJECT) or (len(self.text.split()) > 2 and not self._names_subscriber)
            return None if is_others else Hint(Meaning.OPT_OUT, Certainty.MAYBE, Status.PENDING)
        if self._is_negated and self.has(words.GOOD) and self.names_mail:
            return Hint(Meaning.BOUNCE, stop=Status.BOUNCED)
        if self._is_negated and (self.names_mail or self.has(words.CONTACT, words.CONSENT)):
            return Hint(Meaning.OPT_OUT)
        if self._is_negated and self.has(words.NEWS, words.AGREEING, words.MAYBE_CONSENT):
            return Hint(Meaning.OPT_OUT, Certainty.MAYBE)
        return None

    def _read_as_consent(self) -> Hint | None:
        """Reads it as the heading of a column in which a "no" stops someone, or whose cells are statuses."""
        if self.has(words.ACTIVITY) and not self.is_sentence:
            return None
        if self.has(words.OTHER_SUBJECT) and not self.names_mail:
            return Hint(Meaning.CONSENT, Certainty.MAYBE) if self.has(words.CONSENT) else None
        if self.has(words.CONFIRMING, words.VERIFYING) and not self.is_sentence:
            is_sure = self._names_subscriber and not self.has(words.VERIFYING)
            return Hint(Meaning.CONSENT, Certainty.SURE if is_sure else Certainty.MAYBE, Status.PENDING)
        if self.has(words.GOOD) and (self.names_mail or self.text.startswith(("deliverab", "valid", "reachable"))):
            return Hint(Meaning.CONSENT, Certainty.MAYBE, Status.BOUNCED)
        if self.has(words.STATE):
            if self._names_subscriber or self.has(words.MAYBE_CONSENT):
                return Hint(Meaning.STATUS)
            return None if self.has(words.OTHER_ROLE) else Hint(Meaning.STATUS, Certainty.MAYBE)
        return self._read_as_request()

    def _read_as_request(self) -> Hint | None:
        agrees = self.has(words.AGREEING, words.CONSENT, words.MAYBE_CONSENT)
        if self.names_mail and agrees:
            return Hint(Meaning.CONSENT)
        is_plain = not _strip_known_words(self.text)
        if is_plain and self.has(words.NEWSLETTER, words.CONSENT):
            return Hint(Meaning.CONSENT)
        if self.has(words.CONSENT, words.MAYBE_CONSENT) or (agrees and self.has(words.NEWS, words.CONTACT)):
            return Hint(Meaning.CONSENT, Certainty.MAYBE)
        is_numbered = self.text[-1:].isdigit()  # "List 7" is one of many.
        if self.names_mail or (is_plain and not is_numbered and self.has(words.NEWS, words.CONTACT, words.SUBSCRIBER)):
            return Hint(Meaning.CONSENT, Certainty.MAYBE)
        return None

    def _is_ambiguous(self, hint: Hint) -> bool:
        """Whether it reads both ways, like "Opt in/out" or a sentence that agrees to mail and tells how to leave."""
        if self.has(words.TEASING) or re.search(r"\bin (or )?out\b", self.text):
            return True
        if hint.meaning in (Meaning.CONSENT, Meaning.STATUS):
            return self.has(words.MAYBE_NOT, words.NOT)
        if self.is_sentence and self.has(words.AGREEING, words.CONSENT):
            return True
        says_both = self.has(words.LEFT) and words.CONSENT.search(words.LEFT.remove_from(self.text))
        return bool(says_both) or self._denies_a_stop

    @property
    def _denies_a_stop(self) -> bool:
        """Whether it negates a stop, as "Not unsubscribed" does and "Do not email (opted out)" does not."""
        negation = words.NOT.search(self.text) or words.MAYBE_NOT.search(self.text)
        return bool(negation and self._is_followed_by(negation, _STOPS))

    def _likelier_meaning(self) -> Meaning:
        """The likelier reading of an ambiguous heading, which is the one whose words come first."""

        def first(*lists: words.WordList) -> int:
            return min((found.start() for found in words.search_each(self.text, lists)), default=len(self.text))

        if self.has(words.TEASING) or self._denies_a_stop:
            return Meaning.CONSENT
        is_against = first(words.NOT, *_STOPS) < first(words.EMAIL, words.NEWSLETTER, words.NEWS, words.CONSENT)
        return Meaning.OPT_OUT if is_against else Meaning.CONSENT


def _strip_known_words(text: str) -> str:
    """Returns what is left of the text without the known words."""
    for each in _KNOWN:
        text = each.remove_from(text)
    return text.strip(" 0123456789")
