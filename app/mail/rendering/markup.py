"""Turns Markdown, MJML or HTML that holds Liquid into HTML and plain text that still hold it.

Converting happens once per template and not once per recipient. It also means that a subscriber's name is
never read as Markdown or MJML.
"""

import re
import secrets
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from html import escape

import css_inline
import mrml
from linkify_it import LinkifyIt
from linkify_it.main import Match
from markdown_it import MarkdownIt

from app.mail.links import text_links
from app.mail.rendering import layouts, plain_text, sandbox, tag_check
from app.mail.rendering.content import Content
from app.mail.rendering.sandbox import TemplateError
from app.models.mail import Format

_FOOTER_PLACE = "<!--footer-->"
_PRINTING_TAG = re.compile(r"\{\{|\{%-?\s*(echo|cycle|increment|decrement)\b")
_BUTTON = re.compile(r"<a (href=[^<>]*>(?:(?!</?a[ >]).)*</a>)\{\.button\}")
# An uploaded picture's address tells its width. Outlook knows no `max-width`, and would show it at full size.
_UPLOADED = re.compile(r'<img src="[^"]*/i/[0-9a-f-]{36}\?width=(\d{1,4})"')
_READERS_DETAIL = re.compile(r"\A(\{\{-?\s*(?:email|first_name|last_name|metadata)\b.*?)(-?\}\})\Z", re.DOTALL)
_BODY_START = re.compile(r"""<body(?:"[^"]*"|'[^']*'|[^'">])*+>""", re.IGNORECASE)
_HIDDEN_STYLE = "display:none;max-height:0;overflow:hidden;mso-hide:all"
# Without it, an inbox fills the rest of the line with the mail's first words.
_FILLER = "&#847;&zwnj;&nbsp;" * 60


@dataclass(frozen=True)
class Converted:
    """The footer goes between `html` and `html_end`, where no Liquid can hide it."""

    html: str
    html_end: str
    text: str


def convert(content: Content) -> Converted:
    shield = _Placeholders(content.body)
    if content.format is not Format.HTML:
        tag_check.refuse_deep_nesting(content.body)
    match content.format:
        case Format.MARKDOWN:
            readable = _from_markdown(shield, _markdown(content.sets_links_apart))
            html = _inline_css(_apply_layout(readable, content, shield))
        case Format.MJML:
            html = readable = _from_mjml(shield)
        case Format.HTML:
            html = readable = _from_html(shield)
    html = _add_preview_text(shield.out_of_comments(html), shield.covered(content.preview_text))
    place = html.rfind(_FOOTER_PLACE) if content.format is Format.MARKDOWN else _end_of_body(html)
    if place < 0 or shield.any.search(html, place):
        place = len(html)
    readable = shield.out_of_comments(readable)
    if content.sets_links_apart:
        readable = shield.prepared_for_text(readable)
    text = plain_text.from_html(readable, keep=shield.control, liquid=shield.any, links_apart=content.sets_links_apart)
    return Converted(
        html=shield.restore(html[:place]),
        html_end=html[place:].removeprefix(_FOOTER_PLACE),
        text=shield.restore(text),
    )


class _Placeholders:
    """Swaps each piece of Liquid for a plain word that converters leave alone."""

    def __init__(self, source: str) -> None:
        self._mark = f"lq{secrets.token_hex(4)}"
        self._pieces: list[str] = []
        self.any = re.compile(rf"{self._mark}[cp](\d+)x")
        self.control = re.compile(rf"{self._mark}c\d+x")
        self._controls = rf"(?:{self.control.pattern}\s*)+"
        self.text = self.covered(source)

    def covered(self, source: str) -> str:
        parts, position = [], 0
        for start, end, is_raw in sandbox.find_markup(source):
            parts.append(source[position:start])
            liquid = _encode_if_in_query("".join(parts[-20:])[-2_000:], source[start:end])
            parts.append((self._raw if is_raw else self._word)(liquid))
            position = end
        return "".join([*parts, source[position:]])

    def lone_tags_as_comments(self, text: str) -> str:
        """Markdown would wrap a line that holds only `{% if %}` in a paragraph."""
        return re.sub(rf"(?m)^([ \t]*)((?:{self.control.pattern}[ \t]*)+)$", r"\1<!--\2-->", text)

    def tags_between_elements_as_comments(self, text: str) -> str:
        """MJML refuses text between its elements, and an HTML parser moves it out of a table."""
        return re.sub(rf"(?<=>)(\s*)({self._controls})(?=<)", r"\1<!--\2-->", text)

    def out_of_comments(self, html: str) -> str:
        return re.sub(rf"<!--({self._controls})-->", r"\1", html)

    def prepared_for_text(self, html: str) -> str:
        """Does the trimming of `{{- x -}}` now, or it would later strip the spaces that set a link apart.

        Equal Liquid also gets the same word, so that a link whose label is its own URL is written once.
        """
        words: dict[str, str] = {}

        def trimmed(found: re.Match[str]) -> str:
            liquid = self._pieces[int(found[2])]
            plain = liquid[:2] + liquid[2:-2].removeprefix("-").removesuffix("-") + liquid[-2:]
            word = words.get(plain) or words.setdefault(plain, self._word(plain))
            return ("" if liquid[2] == "-" else found[1]) + word + ("" if liquid[-3] == "-" else found[3])

        return re.sub(rf"((?<!\s)\s*+|){self.any.pattern}(\s*)", trimmed, html)

    def has_tag_in_an_element(self) -> bool:
        """As in `<p {% if x %}hidden{% endif %}>`, which an HTML parser would rewrite."""
        return any(map(self.control.search, re.findall("<[a-zA-Z][^<>]*>", self.text)))

    def restore(self, text: str) -> str:
        return self.any.sub(lambda found: self._pieces[int(found[1])], text)

    def _word(self, liquid: str) -> str:
        self._pieces.append(liquid)
        return f"{self._mark}{'p' if _PRINTING_TAG.match(liquid) else 'c'}{len(self._pieces) - 1}x"

    def _raw(self, block: str) -> str:
        inside = block[block.index("%}") + 2 : block.rindex("{%")]
        return re.sub(r"\{[{%]", lambda found: self._word(f"{{{{ '{found[0]}' }}}}"), inside)


def _encode_if_in_query(before: str, liquid: str) -> str:
    """In `?to={{ email }}`, a plus or an ampersand in the address would give the site another value."""
    if not before.endswith("=") or "?" not in re.split(r"""[\s"'<>]""", before)[-1] or "url_encode" in liquid:
        return liquid
    return _READERS_DETAIL.sub(r"\1 | url_encode \2", liquid)


class _Linkify(LinkifyIt):  # type: ignore[misc]
    """Ends a bare URL where the text part does. The library would take a closing quote along."""

    def match_at_start(self, text: str) -> Match | None:
        if match := super().match_at_start(text):
            match.url = match.url[: text_links.find_url_end(match.url, 0)]
        return match


@cache
def _markdown(links_apart: bool) -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"breaks": True, "linkify": True}).enable(["table", "strikethrough", "linkify"])
    # Whole URLs only, so that "notes.md" stays text.
    parser.linkify = (_Linkify if links_apart else LinkifyIt)(options={"fuzzy_link": False, "fuzzy_email": False})
    return parser


def _from_markdown(shield: _Placeholders, parser: MarkdownIt) -> str:
    html = _BUTTON.sub(r'<a class="button" \1', parser.render(shield.lone_tags_as_comments(shield.text)))
    html = _UPLOADED.sub(lambda found: f'{found[0]} width="{min(int(found[1]), layouts.TEXT_WIDTH)}"', html)
    return shield.tags_between_elements_as_comments(html)


def _apply_layout(html: str, content: Content, shield: _Placeholders) -> str:
    page = layouts.render_page(content.layout, content.brand)
    masthead = shield.covered(layouts.render_masthead(content.brand))
    return page.replace("<!--masthead-->", masthead).replace("<!--content-->", html)


def _inline_css(html: str, *, keeps_styles: bool = False) -> str:
    try:
        return css_inline.inline(html, load_remote_stylesheets=False, keep_link_tags=True, keep_style_tags=keeps_styles)
    except css_inline.InlineError as error:
        raise TemplateError(f"The CSS in this template cannot be read: {error}") from None


def _from_html(shield: _Placeholders) -> str:
    """Its style sheets stay too, for media queries. It is left as written where parsing it would change its Liquid."""
    if "<style" in shield.text.lower() and not shield.has_tag_in_an_element():
        with suppress(TemplateError):
            tag_check.refuse_deep_nesting(shield.text)
            html = _inline_css(shield.tags_between_elements_as_comments(shield.text), keeps_styles=True)
            if shield.any.findall(html) == shield.any.findall(shield.text):
                return html
    return shield.text


def _add_preview_text(html: str, text: str) -> str:
    if not text:
        return html
    place = found.end() if (found := _BODY_START.search(html)) else 0
    return f'{html[:place]}<div style="{_HIDDEN_STYLE}">{escape(text)}{_FILLER}</div>{html[place:]}'


def _from_mjml(shield: _Placeholders) -> str:
    source = shield.tags_between_elements_as_comments(shield.text)
    try:
        # No fonts, or every mail would call Google's servers from the reader's inbox.
        return mrml.to_html(source, render_options=mrml.RenderOptions(fonts={})).content
    except OSError as error:
        problem, position = tag_check.find_error(source) or _parse_mjml_error(str(error), source)
        before = shield.restore(source[:position])
        raise TemplateError(f"This is not valid MJML: {problem}", before, len(before)) from None


def _parse_mjml_error(error: str, source: str) -> tuple[str, int]:
    found = re.search(r" at position (\d+):\d+", error)
    position = len(source.encode()[: int(found[1])].decode(errors="ignore")) if found else 0
    return re.sub(r" in root template| at position \d+:\d+", "", error), position


def _end_of_body(html: str) -> int:
    return max((found.start() for found in re.finditer("(?i)</body", html)), default=-1)
