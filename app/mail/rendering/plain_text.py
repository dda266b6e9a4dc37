"""The text part of a mail, from its HTML."""

import re
from html.parser import HTMLParser
from itertools import accumulate
from urllib.parse import unquote

from app.mail.links import text_links

_HIDDEN_TAGS = {"style", "script", "title", "template"}
_PARAGRAPHS = {"p", "h1", "h2", "h3", "h4", "h5", "h6", "ul", "ol", "blockquote", "pre", "table", "hr"}
_LINES = {"div", "tr", "li", "dt", "dd", "section", "article", "header", "footer"}
_NOTHING = re.compile("(?!)")


def from_html(
    html: str, *, keep: re.Pattern[str] = _NOTHING, liquid: re.Pattern[str] = _NOTHING, links_apart: bool = True
) -> str:
    """Converts HTML to plain text.

    `liquid` matches every placeholder for Liquid. `keep` matches those for tags that print nothing, which are kept
    even from places that are not shown, such as attributes.
    """
    converter = _LinkSpacingConverter(keep, liquid) if links_apart else _TextConverter(keep)
    # The parser gives up on some declarations of this kind, such as Outlook's.
    converter.feed(html.replace("<![", "<!-["))
    converter.close()
    return converter.text().strip() + "\n"


class _TextConverter(HTMLParser):
    """Collects the text of HTML. It writes a link as `label (URL)`, as mail of text version 1 has it."""

    def __init__(self, keep: re.Pattern[str]) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._keep = keep
        self._gap = ""
        self._at_line_start = True
        self._is_hidden = self._preformatted = False
        self._link: tuple[str, int] | None = None
        self._numbers: list[int | None] = []

    def text(self) -> str:
        return "".join(self.parts)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attrs}
        href = values.get("href", "") if tag == "a" else ""
        self._separate(tag)
        self._keep_from(" ".join(f"{name} {value}" for name, value in attrs if not (href and name == "href")))
        if tag in _HIDDEN_TAGS:
            self._is_hidden = True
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
        if tag in _HIDDEN_TAGS:
            self._is_hidden = False
        elif tag == "pre":
            self._preformatted = False
        elif tag in ("ul", "ol") and self._numbers:
            self._numbers.pop()
        elif tag == "a" and self._link:
            (href, start), self._link = self._link, None
            if not href.startswith("#"):
                self._write_link(href, "".join(self.parts[start:]).strip())
        self._separate(tag)

    def handle_data(self, data: str) -> None:
        if self._is_hidden:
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

    def _write_link(self, href: str, label: str) -> None:
        if label != href.removeprefix("mailto:"):
            self._gap = " " if label else self._gap
            self._write(f"({href})" if label else href)

    def _bullet(self) -> str:
        indent = "  " * max(0, len(self._numbers) - 1)
        number = self._numbers[-1] if self._numbers else None
        if number is None:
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


class _LinkSpacingConverter(_TextConverter):
    """Puts white space around every link: `label: URL` at the end of a line, and `label ( URL )` within one."""

    def __init__(self, keep: re.Pattern[str], liquid: re.Pattern[str]) -> None:
        super().__init__(keep)
        self._liquid = liquid
        # Indexes into `parts`: links after a label, links that stand alone, and code, which stays as written.
        self._labelled: dict[int, tuple[str, str]] = {}
        self._alone: set[int] = set()
        self._code: set[int] = set()
        self._is_in_code = False

    def text(self) -> str:
        for place, (label, url) in self._labelled.items():
            if self._ends_its_line(place) and not self._may_end_in_an_address(label):
                self.parts[place - 1 : place + 1] = [" " if label[-1] in ":.!?…" else ": ", url]
        text, starts = super().text(), [0, *accumulate(map(len, self.parts))]
        masked = "".join(" " * len(part) if self._is_settled(n) else part for n, part in enumerate(self.parts))
        masked = self._keep.sub(lambda found: text_links.INVISIBLE * len(found[0]), masked)
        alone = [(starts[place], starts[place + 1]) for place in self._alone]
        return text_links.add_spaces(text, [*alone, *text_links.find_links(masked)])

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._is_in_code |= tag == "code"
        super().handle_starttag(tag, attrs)

    def handle_endtag(self, tag: str) -> None:
        self._is_in_code &= tag != "code"
        super().handle_endtag(tag)

    def _write(self, text: str) -> None:
        super()._write(text)
        if self._is_in_code:
            self._code.add(len(self.parts) - 1)

    def _write_link(self, href: str, label: str) -> None:
        url = text_links.encode_ambiguous(href)
        if not label:
            self._write(url)
        elif unquote(href).removeprefix("mailto:") == unquote(label) == unquote(self.parts[-1]):
            self.parts[-1] = label if href.startswith("mailto:") else url
        else:
            self._gap = " "
            self._write(f"( {url} )")
            self._labelled[len(self.parts) - 1] = label, url
            return
        self._alone.add(len(self.parts) - 1)

    def _is_settled(self, place: int) -> bool:
        return place in self._labelled or place in self._alone or place in self._code

    def _may_end_in_an_address(self, label: str) -> bool:
        """Whether the label may end in something that mail programs show as a link, which no colon may touch."""
        word = label.split()[-1]
        return bool(re.search(r"\w\.\w", word) or self._liquid.search(word))

    def _ends_its_line(self, place: int) -> bool:
        """Whether a line break follows this part. A Liquid tag does not count, since it may repeat the line."""
        return place + 1 == len(self.parts) or self.parts[place + 1].startswith("\n")
