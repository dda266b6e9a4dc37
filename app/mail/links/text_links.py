"""Keeps punctuation off the links in a mail's text part.

Plain text has no markup for a link, so each mail program guesses where one ends. Some take a bracket or a full stop
along, and the link then fails. With white space on both sides there is nothing to guess.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from urllib.parse import quote

from app.mail.rendering.sandbox import Static

# Stands in for a Liquid tag that prints nothing.
INVISIBLE = "\0"

_START = re.compile(r"(?<!\+)https?://(?=[\w\[])|(?<![\w.@/-])www\.(?=\w)", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"[^\w/.:?=&%#+~,;!*'@$|^-]")
_NOT_AT_THE_END = ".,:;!?*'" + INVISIBLE
_OPENERS = {")": "(", "]": "[", "}": "{"}
_AS_WRITTEN = re.compile(r" \( (?:https?://|mailto:|tel:)\S+ \)|: (?:mailto|tel):\S+|(?:\(|: )?https?://\S+")

Span = tuple[int, int]


def find_links(text: str) -> Iterator[Span]:
    """The web addresses in running text, each without the punctuation of the sentence around it."""
    position = 0
    while found := _START.search(text, position):
        position = max(find_url_end(text, found.start()), found.end())
        yield found.start(), position


def add_spaces(text: str, links: Iterable[Span]) -> str:
    """Adds a space on each side of a link where there is none."""
    sides = {place for link in links for place in link if 0 < place < len(text)}
    cuts = sorted(place for place in sides if not text[place - 1].isspace() and not text[place].isspace())
    return " ".join(text[start:end] for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True))


def add_spaces_around_values(pieces: list[str]) -> list[str]:
    """Adds spaces around the links that come from variables, which are known only after rendering."""
    if all(type(piece) is Static or _needs_no_space(pieces, n) for n, piece in enumerate(pieces)):
        return pieces
    is_varying = b"".join(bytes([type(piece) is not Static]) * len(piece) for piece in pieces)
    links = [link for link in find_links("".join(map(_mask_punctuation, pieces))) if is_varying[link[0]]]
    text = "".join(pieces)
    spaced = add_spaces(text, links)
    return pieces if spaced == text else [spaced]


def encode_ambiguous(url: str) -> str:
    """Percent-encodes the characters that a mail program would take for the URL's end."""
    url = re.sub(r"[\t\r\n]", "", url).removesuffix("?")
    kept = url.rstrip(_NOT_AT_THE_END)
    url = kept + "".join(f"%{ord(mark):02X}" for mark in url[len(kept) :])
    parts, position = [], 0
    while (end := _find_first_non_url(url, position)) < len(url):
        parts += [url[position:end], quote(url[end])]
        position = end + 1
    return "".join([*parts, url[position:]])


def remove_links(text: str) -> str:
    """Removes the URLs from a mail's text part, and leaves their labels."""
    return _AS_WRITTEN.sub("", text)


def find_url_end(text: str, start: int) -> int:
    """Finds the end of the URL that begins at `start`, before any closing punctuation."""
    return start + len(text[start : _find_first_non_url(text, start)].rstrip(_NOT_AT_THE_END))


def _find_first_non_url(text: str, start: int) -> int:
    """Finds the first character that cannot be in the URL: a space, quote, dash, symbol or unmatched bracket."""
    opened = dict.fromkeys(_OPENERS.values(), 0)
    for found in _NOT_PLAIN.finditer(text, start):
        mark = found[0]
        if mark in opened:
            opened[mark] += 1
        elif mark in _OPENERS and opened[_OPENERS[mark]]:
            opened[_OPENERS[mark]] -= 1
        elif mark.isspace() or (unicodedata.category(mark)[0] in "PS" and not _joins_words(text, found.start())):
            return found.start()
    return len(text)


def _joins_words(text: str, place: int) -> bool:
    """Whether this is a dash or an apostrophe inside a word, as in the address of a Wikipedia article."""
    return text[place] in "\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}·・" and text[place + 1 : place + 2].isalnum()


def _needs_no_space(pieces: list[str], place: int) -> bool:
    """Whether this value holds no link, or has spaces around it already. It runs for every value in every mail."""
    piece = pieces[place]
    if "://" not in piece and "www." not in piece:
        return True
    before = pieces[place - 1][-1:] if place else " "
    after = pieces[place + 1][:1] if place + 1 < len(pieces) else " "
    return before.isspace() and after.isspace() and _is_one_address(piece)


def _is_one_address(piece: str) -> bool:
    return piece.startswith(("https://", "http://")) and type(piece) is not Static and len(piece.split()) == 1


def _mask_punctuation(piece: str) -> str:
    """Hides the punctuation in a value that is an address, or could be a part of one, so that no link ends there."""
    if _is_one_address(piece):
        scheme, slashes, rest = piece.partition("://")
        return scheme + slashes + "_" * len(rest)
    if type(piece) is Static or _START.search(piece):
        return piece
    return re.sub(r"\S", "_", piece)
