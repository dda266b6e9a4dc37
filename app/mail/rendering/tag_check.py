"""Finds the line of an error in MJML, for which the MJML parser often gives no position."""

import re
from collections.abc import Iterator

from app.mail.rendering.sandbox import TemplateError

_COMMENT_OR_TAG = re.compile(r"<!--.*?(?:-->|\Z)|<(/?)([a-zA-Z][\w:-]*+)([^<>]*+)>", re.DOTALL)
_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
_VOID = {"area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "source", "track", "wbr"}
_MAX_DEPTH = 200


def refuse_deep_nesting(source: str) -> None:
    """Raises if elements nest too deeply. The parsers recurse in native code, where a stack overflow is fatal."""
    open_tags: list[str] = []
    for tag in _paired_tags(source):
        if not tag[1]:
            open_tags.append(tag[2])
        elif tag[2] in open_tags:
            while open_tags.pop() != tag[2]:
                pass
        if len(open_tags) > _MAX_DEPTH:
            raise TemplateError(f"Elements are nested more than {_MAX_DEPTH} deep", source, tag.start())


def find_error(source: str) -> tuple[str, int] | None:
    """Returns the first error in the tags, and its position."""
    if "<mjml" not in source:
        return "it must start with <mjml>", 0
    for tag in _COMMENT_OR_TAG.finditer(source):
        if tag[2] and re.search(r"""=\s*[^\s\0]|["']""", _QUOTED.sub("\0", tag[3])):
            return f"an attribute of <{tag[2]}> needs quotes around its value", tag.start()
    open_tags: list[re.Match[str]] = []
    for tag in _paired_tags(source):
        if not tag[1]:
            open_tags.append(tag)
        elif all(tag[2] != other[2] for other in open_tags):
            return f"</{tag[2]}> closes nothing", tag.start()
        elif open_tags[-1][2] != tag[2]:
            break
        else:
            open_tags.pop()
    return (f"<{open_tags[-1][2]}> is not closed", open_tags[-1].start()) if open_tags else None


def _paired_tags(source: str) -> Iterator[re.Match[str]]:
    for tag in _COMMENT_OR_TAG.finditer(source):
        if tag[2] and tag[2].lower() not in _VOID and not tag[3].endswith("/"):
            yield tag
