"""The text part of a mail, from its HTML."""

import re
from html.parser import HTMLParser

_UNSEEN = {"style", "script", "title", "template"}
_PARAGRAPHS = {"p", "h1", "h2", "h3", "h4", "h5", "h6", "ul", "ol", "blockquote", "pre", "table", "hr"}
_LINES = {"div", "tr", "li", "dt", "dd", "section", "article", "header", "footer"}
_NOTHING = re.compile("(?!)")


def from_html(html: str, keep: re.Pattern[str] = _NOTHING) -> str:
    """Matches of `keep` survive even in places that are not shown, such as attributes."""
    reader = _Reader(keep)
    # The parser gives up on some declarations of this kind, such as Outlook's.
    reader.feed(html.replace("<![", "<!-["))
    reader.close()
    return "".join(reader.parts).strip() + "\n"


class _Reader(HTMLParser):
    def __init__(self, keep: re.Pattern[str]) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._keep = keep
        self._gap = ""
        self._at_line_start = True
        self._unseen = self._preformatted = False
        self._link: tuple[str, int] | None = None
        self._numbers: list[int | None] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attrs}
        href = values.get("href", "") if tag == "a" else ""
        self._separate(tag)
        self._keep_from(" ".join(f"{name} {value}" for name, value in attrs if not (href and name == "href")))
        if tag in _UNSEEN:
            self._unseen = True
        elif tag == "pre":
            self._preformatted = True
        elif tag == "br":
            self._gap = self._gap.strip(" ")[:1] + "\n"
        elif tag in ("ul", "ol"):
            self._numbers.append(0 if tag == "ol" else None)
        elif tag == "li":
            self._write(self._bullet())
            self._at_line_start = True
        elif tag == "img" and values.get("alt") and not self._keep.search(values["alt"]):
            self._write(values["alt"])
        elif href:
            self._link = (href.strip(), len(self.parts))

    def handle_endtag(self, tag: str) -> None:
        if tag in _UNSEEN:
            self._unseen = False
        elif tag == "pre":
            self._preformatted = False
        elif tag in ("ul", "ol") and self._numbers:
            self._numbers.pop()
        elif tag == "a" and self._link:
            (href, start), self._link = self._link, None
            label = "".join(self.parts[start:]).strip()
            if not href.startswith("#") and label != href.removeprefix("mailto:"):
                self._gap = " " if label else self._gap
                self._write(f"({href})" if label else href)
        self._separate(tag)

    def handle_data(self, data: str) -> None:
        if self._unseen:
            self._keep_from(data)
        elif self._preformatted:
            self._write(data)
        elif self._keep.search(data) and not self._keep.sub("", data).strip() and self._gap.strip(" "):
            self._keep_from(data)
        else:
            if data[:1].isspace():
                self._space()
            if words := " ".join(data.split()):
                self._write(words)
                if data[-1].isspace():
                    self._space()

    def handle_comment(self, data: str) -> None:
        self._keep_from(data)

    def _bullet(self) -> str:
        indent = "  " * max(0, len(self._numbers) - 1)
        if not self._numbers or (number := self._numbers[-1]) is None:
            return f"{indent}- "
        self._numbers[-1] = number + 1
        return f"{indent}{number + 1}. "

    def _separate(self, tag: str) -> None:
        if tag in ("td", "th"):
            self._space()
        elif not self._at_line_start and (tag in _PARAGRAPHS or tag in _LINES):
            nested_list = tag in ("ul", "ol") and self._numbers
            self._gap = "\n\n" if (tag in _PARAGRAPHS and not nested_list) or self._gap == "\n\n" else "\n"

    def _space(self) -> None:
        if not self._at_line_start:
            self._gap = self._gap or " "

    def _write(self, text: str) -> None:
        self.parts += [self._gap, text]
        self._gap, self._at_line_start = "", False

    def _keep_from(self, text: str) -> None:
        self.parts += self._keep.findall(text)
