"""Lets the email addresses in a rendered page wrap at their @ and their dots, and not inside a word."""

import re

from jinja2 import Template

# The characters that fit the narrowest column on a phone.
_MAX_UNBROKEN = 20
_WORD = r"(?:[^\s<>@&“”(),]|&#39;|&amp;)++"
# Other words and entities are matched too, and skipped whole, so that no entity is cut and no word is read twice.
_ADDRESS = re.compile(rf"(?P<address>{_WORD}@{_WORD})|{_WORD}|&#?\w+;")
_BREAK_POINT = re.compile(r"(?<=.)(?=[@._+][^@._+])")
# No markup can stand inside these.
_PLAIN_TEXT_TAGS = ("<textarea", "<title", "<option", "<style", "<script", "<pre")


class PageTemplate(Template):
    def render(self, *args: object, **kwargs: object) -> str:
        page = super().render(*args, **kwargs)
        return mark_page(page) if (self.name or "").endswith(".html") else page


def mark_page(html: str) -> str:
    """Marks the addresses in a page's text. Text and attributes are escaped, so each < begins a tag and > ends one."""
    if "@" not in html:
        return html
    return "<".join(map(_mark_after_tag, html.split("<")))


def mark_text(escaped: str) -> str:
    return _ADDRESS.sub(_mark_address, escaped)


def _mark_after_tag(piece: str) -> str:
    if "@" not in piece or f"<{piece}".startswith(_PLAIN_TEXT_TAGS):
        return piece
    tag, end, text = piece.partition(">")
    return tag + end + (mark_text(text) if "@" in text else text)


def _mark_address(found: re.Match[str]) -> str:
    if not found["address"]:
        return found[0]
    words = _BREAK_POINT.split(found[0]) if len(found[0]) > _MAX_UNBROKEN else [found[0]]
    if len("".join(words[-2:])) <= _MAX_UNBROKEN:
        words[-2:] = ["".join(words[-2:])]  # So that .com does not stand alone.
    joined = "<wbr>".join(words)
    # A word that fits no column must still be broken.
    fits = all(len(part) <= _MAX_UNBROKEN for word in words for part in word.split("-"))
    return f'<span class="address">{joined}</span>' if fits else joined
