"""Lets the email addresses in a rendered page wrap at their @ and their dots, and not inside a word."""

import re

from jinja2 import Template

# What fits the narrowest column on a phone.
_FITS = 20
_WORD = r"(?:[^\s<>@&“”(),]|&#39;|&amp;)++"
# What is no address is passed over whole, so that no entity is cut and no word is read twice.
_ADDRESS = re.compile(rf"(?P<address>{_WORD}@{_WORD})|{_WORD}|&#?\w+;")
_JOINT = re.compile(r"(?<=.)(?=[@._+][^@._+])")
# No markup can stand inside these.
_PLAIN_TEXT_TAGS = ("<textarea", "<title", "<option", "<style", "<script", "<pre")


class PageTemplate(Template):
    def render(self, *args: object, **kwargs: object) -> str:
        page = super().render(*args, **kwargs)
        return mark_page(page) if (self.name or "").endswith(".html") else page


def mark_page(html: str) -> str:
    """Text and attributes are escaped, so each < begins a tag and each > ends one."""
    if "@" not in html:
        return html
    return "<".join(map(_after_tag, html.split("<")))


def mark_text(escaped: str) -> str:
    return _ADDRESS.sub(_wrappable, escaped)


def _after_tag(piece: str) -> str:
    if "@" not in piece or f"<{piece}".startswith(_PLAIN_TEXT_TAGS):
        return piece
    tag, end, text = piece.partition(">")
    return tag + end + (mark_text(text) if "@" in text else text)


def _wrappable(found: re.Match[str]) -> str:
    if not found["address"]:
        return found[0]
    words = _JOINT.split(found[0]) if len(found[0]) > _FITS else [found[0]]
    if len("".join(words[-2:])) <= _FITS:
        words[-2:] = ["".join(words[-2:])]  # So that .com does not stand alone.
    joined = "<wbr>".join(words)
    # A word that fits no column must still be broken.
    fits = all(len(part) <= _FITS for word in words for part in word.split("-"))
    return f'<span class="address">{joined}</span>' if fits else joined
