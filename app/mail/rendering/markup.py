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
# Pads the preview text. Otherwise an inbox fills the rest of the line with the mail's first words.
_FILLER = "&#847;&zwnj;&nbsp;" * 60


@dataclass(frozen=True)
class Converted:
    """A mail's HTML and text as Liquid. The footer goes between `html` and `html_end`, where no Liquid can hide it."""

    html: str
    html_end: str
    text: str


def convert(content: Content) -> Converted:
    placeholders = _Placeholders(content.body)
    if content.format is not Format.HTML:
        tag_check.refuse_deep_nesting(content.body)
    match content.format:
        case Format.MARKDOWN:
            readable = _from_markdown(placeholders, _markdown(content.sets_links_apart))
            html = _inline_css(_apply_layout(readable, content, placeholders))
        case Format.MJML:
            html = readable = _from_mjml(placeholders)
        case Format.HTML:
            html = readable = _from_html(placeholders)
    html = _add_preview_text(placeholders.uncomment(html), placeholders.hide_liquid(content.preview_text))
    place = html.rfind(_FOOTER_PLACE) if content.format is Format.MARKDOWN else _end_of_body(html)
    if place < 0 or placeholders.any.search(html, place):
        place = len(html)
    readable = placeholders.uncomment(readable)
    if content.sets_links_apart:
        readable = placeholders.prepare_for_text(readable)
    text = plain_text.from_html(
        readable, keep=placeholders.control, liquid=placeholders.any, links_apart=content.sets_links_apart
    )
    return Converted(
        html=placeholders.restore(html[:place]),
        html_end=html[place:].removeprefix(_FOOTER_PLACE),
        text=placeholders.restore(text),
    )


class _Placeholders:
    """Swaps each piece of Liquid for a plain word that converters leave alone, and back again.

    `any` matches every placeholder, and `control` those for tags that print nothing, such as `{% if %}`.
    """

    def __init__(self, source: str) -> None:
        self._mark = f"lq{secrets.token_hex(4)}"
        self._pieces: list[str] = []
        self.any = re.compile(rf"{self._mark}[cp](\d+)x")
        self.control = re.compile(rf"{self._mark}c\d+x")
        self._controls = rf"(?:{self.control.pattern}\s*)+"
        self.text = self.hide_liquid(source)

    def hide_liquid(self, source: str) -> str:
        parts, position = [], 0
        for start, end, is_raw in sandbox.find_markup(source):
            parts.append(source[position:start])
            liquid = _encode_if_in_query("".join(parts[-20:])[-2_000:], source[start:end])
            parts.append((self._raw if is_raw else self._word)(liquid))
            position = end
        return "".join([*parts, source[position:]])

    def comment_out_lone_tags(self, text: str) -> str:
        """Comments out each line that holds only control tags, which Markdown would wrap in a paragraph."""
        return re.sub(rf"(?m)^([ \t]*)((?:{self.control.pattern}[ \t]*)+)$", r"\1<!--\2-->", text)

    def comment_out_tags_between_elements(self, text: str) -> str:
        """Comments out control tags between elements. MJML refuses text there, and HTML moves it out of a table."""
        return re.sub(rf"(?<=>)(\s*)({self._controls})(?=<)", r"\1<!--\2-->", text)

    def uncomment(self, html: str) -> str:
        return re.sub(rf"<!--({self._controls})-->", r"\1", html)

    def prepare_for_text(self, html: str) -> str:
        """Applies the trimming of `{{- x -}}` now. Left to Liquid, it would strip the spaces around a link.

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
        """Whether there is Liquid like `<p {% if x %}hidden{% endif %}>`, which an HTML parser would rewrite."""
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
    """Adds `url_encode` to a reader's detail in a query, as in `?to={{ email }}`, where a plus would be misread."""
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


def _from_markdown(placeholders: _Placeholders, parser: MarkdownIt) -> str:
    html = _BUTTON.sub(r'<a class="button" \1', parser.render(placeholders.comment_out_lone_tags(placeholders.text)))
    html = _UPLOADED.sub(lambda found: f'{found[0]} width="{min(int(found[1]), layouts.TEXT_WIDTH)}"', html)
    return placeholders.comment_out_tags_between_elements(html)


def _apply_layout(html: str, content: Content, placeholders: _Placeholders) -> str:
    page = layouts.render_page(content.layout, content.brand)
    masthead = placeholders.hide_liquid(layouts.render_masthead(content.brand))
    return page.replace("<!--masthead-->", masthead).replace("<!--content-->", html)


def _inline_css(html: str, *, keeps_styles: bool = False) -> str:
    try:
        return css_inline.inline(html, load_remote_stylesheets=False, keep_link_tags=True, keep_style_tags=keeps_styles)
    except css_inline.InlineError as error:
        raise TemplateError(f"The CSS in this template cannot be read: {error}") from None


def _from_html(placeholders: _Placeholders) -> str:
    """Inlines the CSS, unless that would change the Liquid. The style sheets stay too, for media queries."""
    if "<style" in placeholders.text.lower() and not placeholders.has_tag_in_an_element():
        with suppress(TemplateError):
            tag_check.refuse_deep_nesting(placeholders.text)
            html = _inline_css(placeholders.comment_out_tags_between_elements(placeholders.text), keeps_styles=True)
            if placeholders.any.findall(html) == placeholders.any.findall(placeholders.text):
                return html
    return placeholders.text


def _add_preview_text(html: str, text: str) -> str:
    if not text:
        return html
    body_tag = _BODY_START.search(html)
    place = body_tag.end() if body_tag else 0
    return f'{html[:place]}<div style="{_HIDDEN_STYLE}">{escape(text)}{_FILLER}</div>{html[place:]}'


def _from_mjml(placeholders: _Placeholders) -> str:
    source = placeholders.comment_out_tags_between_elements(placeholders.text)
    try:
        # No fonts, or every mail would call Google's servers from the reader's inbox.
        return mrml.to_html(source, render_options=mrml.RenderOptions(fonts={})).content
    except OSError as error:
        problem, position = tag_check.find_error(source) or _parse_mjml_error(str(error), source)
        before = placeholders.restore(source[:position])
        raise TemplateError(f"This is not valid MJML: {problem}", before, len(before)) from None


def _parse_mjml_error(error: str, source: str) -> tuple[str, int]:
    found = re.search(r" at position (\d+):\d+", error)
    position = len(source.encode()[: int(found[1])].decode(errors="ignore")) if found else 0
    return re.sub(r" in root template| at position \d+:\d+", "", error), position


def _end_of_body(html: str) -> int:
    return max((found.start() for found in re.finditer("(?i)</body", html)), default=-1)
