"""Finds where free text, such as a note, a tag or a name, says that someone must get no mail."""

import re
from collections.abc import Collection, Iterator

from app.imports.consent import words

_SENT = (words.EMAIL, words.MAIL, words.NEWSLETTER, words.CONSENT)
_SENT_PATTERN = "|".join(each.pattern for each in _SENT)
_SOME_WORDS = r" (?:\w+ ){0,3}?"
_REFUSAL = re.compile(
    rf"(?:{words.NOT.pattern}|{words.MAYBE_NOT.pattern}){_SOME_WORDS}(?:{words.WANTING.pattern}){_SOME_WORDS}"
    rf"(?:{_SENT_PATTERN})"
    rf"|(?:{words.ENDING.pattern}){_SOME_WORDS}(?:{_SENT_PATTERN})|(?:{_SENT_PATTERN}){_SOME_WORDS}(?:{words.ENDED.pattern})"
)
_BY_WHAT_MEANS = re.compile(r"\b(by|via|over|on the|per|am|par|por) \w+")
_ALSO_ORDINARY = ("dne", "dnd")


def prefilter(texts: Collection[str]) -> Iterator[str]:
    """A quick filter that drops only texts without a mention."""
    return words.prefilter(texts, words.MENTIONS, words.LEFT, *_SENT)


def find(text: str) -> str | None:
    """Returns the words that say so, if any. `text` is in the form that `words.normalise` gives."""
    found = words.MENTIONS.search(text) or words.LEFT.search(text) or _REFUSAL.search(text)
    if not found or (found[0] in _ALSO_ORDINARY and found[0] != text):
        return None
    before, after = text[: found.start()].split(), _BY_WHAT_MEANS.sub("", text[found.end() :]).split()
    if before and words.NOT.search(before[-1]):  # "Never bounced"
        return None
    nearby = " ".join([*before[-2:], *after[:2]])
    is_others = words.OTHER_CHANNEL.search(nearby) or words.OTHER_MATTER.search(nearby)
    return None if is_others and not words.EMAIL.search(text) and not words.NEWSLETTER.search(text) else found[0]
