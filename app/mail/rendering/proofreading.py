"""Finds likely mistakes in a mail's source, in all its branches: unknown variables, bad links, missing alt text."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from app.mail.links import anchors, links
from app.mail.rendering import dates, rendering, sandbox
from app.mail.rendering.content import Content
from app.mail.rendering.sandbox import Static
from app.models.mail import Format

Path = tuple[str, ...]

_MAY_BE_EMPTY = re.compile(r"""\b(first_name|last_name)\b|\bmetadata(?:\.([\w-]+)|\[\s*["'](.+?)["']\s*\])""")
_OF_ORGANIZATION = re.compile(r"(?<![\w.])organization\.(?!(?:name|postal_address|language)\b)\w+")
# An empty name is "", which Liquid takes for true.
_TESTS_FOR_TEXT = re.compile(r"""\b(blank|empty|size)\b|==|''|\"\"""")
_PICTURE = re.compile(r"<img\b[^<>]*>", re.IGNORECASE)
_BROKEN_MARKDOWN = re.compile(r"\]\(([^()\n]{0,300})\)")


@dataclass(frozen=True)
class Problems:
    unknown: list[str]
    # The variables that are printed with no fallback, and that a subscriber may lack.
    unguarded: set[Path]
    bad_links: dict[str, str]
    pictures_without_alt: int
    # The fields with which a link begins.
    link_fields: set[Path]


def proofread(content: Content) -> Problems:
    """Lists the likely mistakes. The content must already have passed `rendering.validate`."""
    sources = (content.subject, content.preview_text, content.body)
    html = rendering.compile_content(content).html_source
    unknown = rendering.variables_used(content) - {*links.VARIABLES, *dates.VARIABLES}
    unknown |= {name for source in sources for tag in _tags(source) for name in _OF_ORGANIZATION.findall(tag)}
    pieces = list(_pieces(html))
    bad_links = {url: why for url in anchors.list_outlines(pieces) if (why := _find_link_problem(url))}
    if content.format is Format.MARKDOWN:
        outside_code = re.sub(r"(?s)<code\b.*?</code>", "", "".join(pieces))
        broken = _BROKEN_MARKDOWN.findall(re.sub("<[^<>]*>", "", outside_code))
        bad_links |= dict.fromkeys(broken, "is not one to Markdown, so its brackets will show. Write a space as %20")
    # In HTML, an empty alt text says on purpose that a picture is only decoration.
    has_alt = re.compile(r"\salt\b" if content.format is Format.HTML else r"""\salt=["']\s*[^"'\s]""", re.IGNORECASE)
    lacking = sum(not has_alt.search(picture) for picture in _PICTURE.findall("".join(pieces)))
    unguarded = {path for source in sources for path in _find_unguarded(source)}
    link_fields = {path for tag in re.findall(r"""href=["'](\{\{[^|}]*)""", html) for path in _find_paths(tag)}
    return Problems(sorted(unknown), unguarded, bad_links, lacking, link_fields)


def _tags(source: str) -> Iterator[str]:
    return (source[start:end] for start, end, is_raw in sandbox.find_markup(source) if not is_raw)


def _pieces(html: str) -> Iterator[str]:
    """The HTML as if it were rendered, with an x for each printed value."""
    position = 0
    for start, end, _ in sandbox.find_markup(html):
        yield Static(html[position:start])
        if html.startswith("{{", start):
            yield "x"
        position = end
    yield Static(html[position:])


def _find_paths(tag: str) -> set[Path]:
    return {(name,) if name else ("metadata", key or quoted) for name, key, quoted in _MAY_BE_EMPTY.findall(tag)}


def _find_unguarded(source: str) -> Iterator[Path]:
    """Finds the variables that are printed with no `default`, and outside any `if` that tests them."""
    guards: list[set[Path]] = []
    for tag in _tags(source):
        paths = _find_paths(tag)
        tested = {path for path in paths if path[0] == "metadata" or _TESTS_FOR_TEXT.search(tag)}
        name = sandbox.tag_name(tag)
        if name in ("if", "unless", "case"):
            guards.append(tested)
        elif name == "elsif" and guards:
            guards[-1] |= tested
        elif name in ("endif", "endunless", "endcase") and guards:
            guards.pop()
        elif not name and not re.search(r"\|\s*default\b", tag):
            yield from paths.difference(*guards)


def _find_link_problem(url: str) -> str | None:
    if url.startswith(anchors.VARIES) or re.match(r"(?i)#.|tel:.|sms:.|mailto:(.+@|…|\?)", url):
        return None
    if url in ("", "#"):
        return "leads nowhere"
    if url.lower().startswith("mailto:"):
        return "has no address"
    if not re.match("(?i)https?://", url):
        return "must start with https://, mailto: or tel:"
    with suppress(ValueError):
        parts = urlsplit(url.replace(anchors.VARIES, "1"))
        host, is_varying = parts.hostname or "", anchors.VARIES in url.split("/")[2]
        unescaped = re.sub("%[89a-fA-F].", "x", host)
        is_named = re.fullmatch(r"[\w-]+(\.[\w-]+)+\.?|localhost|[0-9a-f:]*:[0-9a-f:]*", unescaped)
        if (is_named or is_varying) and parts.port != 0 and host not in ("http", "https"):
            return "has a space in it" if " " in url else None
    return "has no valid host name"
