"""What word processors, web pages and keyboards do to the text that people paste, and how to undo it."""

import re
import unicodedata
from urllib.parse import unquote

# The SQL function `folded` treats these three alike, so that stored text and a search agree.
INVISIBLE = (
    "\u00ad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f\u202a-\u202e\u2060-\u206f\u3164\ufe00-\ufe0f"
    "\ufeff\uffa0\U000e0000-\U000e0fff"
)
APOSTROPHES = "\u2019\u2018\u201b\u02bc\u02bb\u02b9\u2032\u00b4"
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe58"

_INVISIBLE = re.compile(f"[{INVISIBLE}]")
_PUNCTUATION = str.maketrans(dict.fromkeys(APOSTROPHES, "'") | dict.fromkeys(DASHES, "-") | {"\u3002": "."})
_QUOTES = "\"'\u201c\u201d\u201e\u00ab\u00bb"
_NAMED = re.compile(r'(?:"[^"\r\n]*"\s*|[^<>@;\r\n]*)<([^<>]+)>')
_QUOTED = re.compile(rf"[{_QUOTES}(\[](\S+)[{_QUOTES})\]]")
_LINK = re.compile(r"mailto:([^?]*)(?:\?.*)?", re.IGNORECASE)


def strip_invisible(text: str) -> str:
    """Removes the characters that take no room, and joins each accent to its letter."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def normalise(text: str) -> str:
    """Replaces each character that is only another form of an ASCII one: a curly apostrophe, a full-width letter."""
    if text.isascii():
        return text
    forms = ((each, unicodedata.normalize("NFKC", each)) for each in strip_invisible(text).translate(_PUNCTUATION))
    return "".join(form if form.isascii() else each for each, form in forms)


def extract_address(text: str) -> str:
    """The address in `Ann <ann@example.com>,`, in a `mailto:` link or in quotes."""
    text = text.strip().rstrip(",;")
    for wrapping in (_NAMED, _QUOTED):
        if found := wrapping.fullmatch(text):
            text = found[1].strip()
    link = _LINK.fullmatch(text)
    return unquote(link[1]).strip() if link else text
