"""Finds the links in a rendered mail as a browser would, and gives them new addresses.

It works on Liquid's output, so no loop or condition can make it wrong. The pieces that are the same for every
reader are parsed only once. A link's *outline* is its URL with `VARIES` in place of what differs between readers.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from html import escape, unescape
from html.entities import html5

from app.mail.rendering.sandbox import Static

VARIES = "…"

_SPACE = r"\t\n\f\r "
_NAME = rf"[^{_SPACE}/>][^{_SPACE}/>=]*+"
_VALUE = rf""""[^"]*+"|'[^']*+'|(?!["'])[^{_SPACE}>]*+"""
_ATTRIBUTE = rf"[{_SPACE}/]*+({_NAME})(?:[{_SPACE}]*+=[{_SPACE}]*+({_VALUE})|(?![{_SPACE}]*+=))"
_ATTRIBUTES = re.compile(_ATTRIBUTE)
_REST_OF_TAG = rf"(?:{_ATTRIBUTE})*+[{_SPACE}/]*+>"
_RAW_TEXT = "script|style|textarea|title|xmp|iframe|noembed|noframes"
_OPENING = re.compile(r"<(?:[a-zA-Z]|!--|!?-?$)")
_WHOLE = re.compile(
    rf"<!--(?:-?>|.*?--!?>)"
    rf"|<(?P<raw>{_RAW_TEXT})(?=[{_SPACE}/>]).*?</(?P=raw)[{_SPACE}/>]"
    rf"|<(?!(?:{_RAW_TEXT})[{_SPACE}/>])(?P<name>[a-z][^{_SPACE}/>]*+){_REST_OF_TAG}",
    re.IGNORECASE | re.DOTALL,
)
# The form in which Markdown writes a link, which is quicker to read.
_PLAIN_START = Static('<a href="')
_PLAIN_LINK = re.compile(r'<a href="([^"]*+)("(?: [a-z]++="[^"]*+")*+>)')
_REFERENCE = re.compile(r"&(?:#[0-9]{1,20};?|#[xX][0-9a-fA-F]{1,20};?|[a-zA-Z0-9]+[;=]?)")
_EDGES = "".join(map(chr, range(0x21)))
_MAX_UNFINISHED = 100_000
_MAX_CACHED_PLANS = 2_000


@dataclass(frozen=True)
class Target:
    """A link's new address. If `is_personal`, the address is appended to a prefix that identifies the mail."""

    address: str
    is_personal: bool = False


# Takes a link's URL and its outline. It returns the new address, or None to leave the link as it is.
Retarget = Callable[[str, str], Target | None]
# The pieces of the output, with None wherever the mail's prefix goes.
_Plan = list[str | None]


class Rewriter:
    """Replaces each link's address in HTML that comes in pieces. A tag may span several pieces."""

    def __init__(self, retarget: Retarget) -> None:
        self._retarget = retarget
        self._plans: dict[tuple[str, int], tuple[_Plan, str]] = {}

    def rewrite(self, pieces: list[str], prefix: str) -> list[str]:
        plan: _Plan = []
        unfinished = outline = ""
        for index, piece in enumerate(pieces):
            is_static, start = type(piece) is Static, 0
            if not is_static and not unfinished and "<" not in piece:
                plan.append(piece)
                continue
            piece = piece if is_static else str(piece)  # Liquid's `Markup` would escape what is joined to it.
            if len(unfinished) > _MAX_UNFINISHED:
                unfinished += "".join(pieces[index:])
                break
            if unfinished:
                may_end = ">" in piece or not unfinished.startswith(_PLAIN_START)
                length = self._finish_tag(unfinished, outline, piece, plan) if may_end else 0
                if not length:
                    unfinished += piece
                    outline += piece if is_static else VARIES
                    continue
                start = max(0, length - len(unfinished))
            parts, unfinished = self._cached_plan(piece, start) if is_static else self._parse(piece[start:], "")
            outline = unfinished if is_static else ""
            plan += parts
        return [prefix if part is None else part for part in plan] + ([unfinished] if unfinished else [])

    def _finish_tag(self, unfinished: str, outline: str, piece: str, plan: _Plan) -> int:
        """Adds the tag that this piece completes to the plan, and returns its length."""
        html = unfinished + piece
        if plain := _PLAIN_LINK.match(html):
            target = self._retarget(_parse_url(f'"{plain[1]}"'), _parse_outline(outline + plain[0][len(unfinished) :]))
            address = [*[None] * target.is_personal, escape(target.address)] if target else [plain[1]]
            plan += [_PLAIN_START, *address, _cached_static(plain[2])]
            return plain.end()
        whole = _WHOLE.match(html)
        if not whole and _OPENING.match(html):
            return 0
        end = whole.end() if whole else 1  # A lone `<` has turned out to open nothing.
        plan += self._parse(html[:end], outline + html[len(unfinished) : end])[0] if whole else [unfinished]
        return end

    def _cached_plan(self, piece: str, start: int) -> tuple[_Plan, str]:
        if not (found := self._plans.get((piece, start))):
            if len(self._plans) > _MAX_CACHED_PLANS:
                self._plans.clear()
            parts, unfinished = self._parse(piece[start:])
            found = self._plans[piece, start] = [part and Static(part) for part in parts], unfinished
        return found

    def _parse(self, html: str, outline: str | None = None) -> tuple[_Plan, str]:
        """Returns the rewritten HTML, and any unfinished tag or comment at its end. Static HTML has no `outline`."""
        plan: _Plan = []
        position, copied, end, written = 0, 0, len(html), ""
        while opening := _OPENING.search(html, position):
            if not (whole := _WHOLE.match(html, opening.start())):
                end = opening.start()
                break
            position = whole.end()
            href = _find_href(html, whole.start(), position) if whole["name"] in ("a", "A") else None
            if href:
                url = _parse_url(href[2])
                if target := self._retarget(url, url if outline is None else _parse_outline(outline)):
                    written += html[copied : href.start(2)] + '"'
                    if target.is_personal:
                        plan, written = [*plan, written, None], ""
                    written += escape(target.address) + '"'
                    copied = href.end(2)
        return [*plan, written + html[copied:end]], html[end:]


def list_outlines(pieces: list[str]) -> list[str]:
    """The outline of each link in the HTML."""
    found: list[str] = []
    Rewriter(lambda _, outline: found.append(outline)).rewrite(pieces, "")
    return found


@lru_cache(maxsize=256)
def _cached_static(text: str) -> Static:
    return Static(text)


def _find_href(html: str, start: int, end: int) -> re.Match[str] | None:
    """Finds a tag's first `href` attribute, which is the one that a browser follows."""
    position = start + 2
    while attribute := _ATTRIBUTES.match(html, position, end):
        if attribute[1].lower() == "href":
            return attribute if attribute[2] else None
        position = attribute.end()
    return None


@lru_cache(maxsize=256)
def _parse_outline(tag: str) -> str:
    href = _find_href(tag, 0, len(tag))
    return _parse_url(href[2]) if href else VARIES


def _parse_url(value: str) -> str:
    value = value[1:-1] if value[0] in "\"'" else value
    if "&" in value:
        value = _REFERENCE.sub(_decode_reference, value)
    return value.strip(_EDGES).replace("\t", "").replace("\n", "").replace("\r", "")


def _decode_reference(reference: re.Match[str]) -> str:
    """Decodes a character reference by the rules for attributes, where `&copy=1` is not ©."""
    return unescape(reference[0]) if reference[0][1] == "#" else html5.get(reference[0][1:], reference[0])
