"""Liquid for tenants' text, with bounds on time and memory. Liquid's own limits cover only loops and output."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, TextIO, cast

from liquid import BoundTemplate, Environment, RenderContext, TokenStream
from liquid.builtin.content import ContentNode, Literal
from liquid.builtin.expressions.primitive import RangeLiteral
from liquid.exceptions import LiquidError, ResourceLimitError
from liquid.token import Token

from app.core.errors import PostwrenError
from app.mail.message import quoted_printable
from app.mail.rendering import dates, simple_liquid

MAX_OUTPUT = 1_000_000
MAX_ITEMS = 5_000
# The output of `simple_liquid` is measured only at the end, so this is what bounds its memory.
_MAX_SIMPLE_OUTPUTS = 100

_BLOCKS = ("if", "unless", "case", "for", "tablerow", "capture", "ifchanged", "comment")
_OPENER = re.compile(r"\{[{%]")
_RAW = re.compile(r"\{%-?\s*raw\s*-?%\}")
_END_RAW = re.compile(r"\{%-?\s*endraw\s*-?%\}")
_TAG_NAME = re.compile(r"\{%-?\s*(\w+)")
_TOO_MUCH = f"This template does too much work. Loops may run {MAX_ITEMS:,} times, and a mail may hold 1 MB."


class TemplateError(PostwrenError):
    """An error in a tenant's template, with its line if that is known."""

    def __init__(self, problem: str, source: str = "", position: int | None = None) -> None:
        self.line = None if position is None else source.count("\n", 0, position) + 1
        self.problem = problem[:1].upper() + problem[1:200].rstrip(".") + "."
        super().__init__(f"Line {self.line}: {self.problem}" if self.line else self.problem)


class Static(str):
    """Text that is the same for every recipient, and so is encoded only once."""

    @cached_property
    def encoded(self) -> bytes:
        return quoted_printable.encode(self)


@dataclass(frozen=True)
class Parsed:
    template: BoundTemplate
    simple: simple_liquid.Step | None


def parse(source: str, *, html: bool) -> Parsed:
    _refuse_unclosed_blocks(source)
    try:
        template = (_HTML if html else _TEXT).from_string(source)
    except LiquidError as error:
        raise _convert_error(error, source) from None
    if source.count("{{") <= _MAX_SIMPLE_OUTPUTS:
        with suppress(simple_liquid.NotSimple):
            return Parsed(template, simple_liquid.compile_nodes(template.nodes, template.env))
    return Parsed(template, None)


def render(parsed: Parsed, variables: Mapping[str, Any], seconds: float, now: datetime | None = None) -> list[str]:
    """Renders to a list of pieces, some of them `Static`, within so many `seconds` of processor time."""
    if parsed.simple:
        try:
            pieces: list[str] = []
            parsed.simple(variables, pieces.append)
            if sum(map(len, pieces)) <= MAX_OUTPUT:
                return pieces
        except (simple_liquid.NotSimple, LiquidError):
            pass
    template, now = parsed.template, now or dates.local_time(None)
    context, output = _Context(template, globals={**dates.variables(now), **variables}), _Pieces()
    context.seconds, context.now = seconds, now
    try:
        template.render_with_context(context, cast(TextIO, output))
    except LiquidError as error:
        raise _convert_error(error, error.token.source if error.token else "") from None
    except (ArithmeticError, ValueError, TypeError, LookupError, OSError, RecursionError) as error:
        raise TemplateError(f"A filter could not work with its value ({error})") from None
    return output.pieces


def find_markup(source: str) -> Iterator[tuple[int, int, bool]]:
    """The start and end of each `{{ }}` and `{% %}`, and whether it is a whole raw block. In linear time."""
    position = 0
    while opener := _OPENER.search(source, position):
        start, closer = opener.start(), "}}" if opener[0] == "{{" else "%}"
        if raw := _RAW.match(source, start):
            if not (end_raw := _END_RAW.search(source, raw.end())):
                raise TemplateError("{% raw %} has no {% endraw %}", source, start)
            position = end_raw.end()
        else:
            position = source.find(closer, start + 2) + 2
            if position == 1 or (closer == "}}" and re.search(r"\n.*\{\{", source[start:position])):
                raise TemplateError(f"{opener[0]} is not closed with {closer}", source, start)
            if not source[start + 2 : position - 2].strip(" \n-"):
                raise TemplateError(f"There is nothing between {opener[0]} and {closer}", source, start)
            if position - start > 5_000:
                raise TemplateError("A Liquid tag may be at most 5,000 characters long", source, start)
        yield start, position, bool(raw)


def tag_name(source: str, start: int = 0) -> str:
    """The name of the `{% %}` tag that begins at `start`, or "" if none does."""
    found = _TAG_NAME.match(source, start)
    return found[1] if found else ""


def _refuse_unclosed_blocks(source: str) -> None:
    # Liquid reports these at the end of the text, which is no help in finding them.
    open_blocks: list[tuple[str, int]] = []
    for start, _, _ in find_markup(source):
        name = tag_name(source, start)
        if open_blocks and name == f"end{open_blocks[-1][0]}":
            open_blocks.pop()
        elif open_blocks and open_blocks[-1][0] == "comment" and name != "comment":
            continue
        elif name in _BLOCKS:
            open_blocks.append((name, start))
        elif name.startswith("end"):
            return
    if open_blocks:
        name, start = open_blocks[-1]
        raise TemplateError(f"{{% {name} %}} has no {{% end{name} %}}", source, start)


def _convert_error(error: LiquidError, source: str) -> TemplateError:
    token = error.token
    position = token.start_index if token and token.start_index >= 0 and token.source == source else None
    return TemplateError(_TOO_MUCH if isinstance(error, ResourceLimitError) else str(error.message), source, position)


def _limit_error() -> ResourceLimitError:
    return ResourceLimitError(_TOO_MUCH, token=None)


class _Pieces:
    def __init__(self) -> None:
        self.pieces: list[str] = []
        self.size = 0

    def write(self, piece: str) -> int:
        self.size += len(piece)
        if self.size > MAX_OUTPUT:
            raise _limit_error()
        self.pieces.append(piece)
        return len(piece)


class _Context(RenderContext):
    seconds: float
    now: datetime
    _deadline: float | None = None

    def loop(self, namespace: Mapping[str, object], forloop: Any) -> AbstractContextManager[RenderContext]:  # type: ignore[override]
        forloop.it = map(self._check_deadline, forloop.it)
        return super().loop(namespace, forloop)

    def filter(self, name: str, token: Token | None) -> Callable[..., object]:
        apply = super().filter(name, token)

        def bounded(value: Any, *arguments: Any, **options: Any) -> object:
            # These two multiply sizes, so the result could fill the memory before it is measured.
            if name in ("replace", "join") and arguments:
                places = str(value).count(str(arguments[0])) if name == "replace" else _length(value)
                if places * _size(arguments[-1]) > MAX_OUTPUT:
                    raise _limit_error()
            result: object = dates.format_date(value, arguments[0], self.now) if name == "date" and arguments else None
            if result is None:
                result = apply(value, *arguments, **options)
            if _size(result) > MAX_OUTPUT:
                raise _limit_error()
            return self._check_deadline(result)

        return bounded

    def _check_deadline(self, value: Any) -> Any:
        spent = time.thread_time()
        self._deadline = self._deadline or spent + self.seconds
        if spent > self._deadline:
            raise _limit_error()
        return value


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list | range) else 1


def _size(value: Any) -> int:
    if isinstance(value, list):
        return sum(map(_size, value)) if len(value) <= MAX_ITEMS else MAX_OUTPUT + 1
    if isinstance(value, int) and value.bit_length() > 256:
        return MAX_OUTPUT + 1
    return len(value) if isinstance(value, str) else len(str(value))


class _StaticLiteral(Literal):
    def parse(self, stream: TokenStream) -> ContentNode:
        node = super().parse(stream)
        node.text = Static(node.text)
        return node


class _Environment(Environment):
    loop_iteration_limit = MAX_ITEMS
    local_namespace_limit = 4 * MAX_OUTPUT
    output_stream_limit = MAX_OUTPUT

    def __init__(self, *, html: bool) -> None:
        super().__init__(autoescape=html)
        self.add_tag(_StaticLiteral)
        del self.tags["include"], self.tags["render"], self.filters["safe"]
        if not html:
            self.filters |= dict.fromkeys(("escape", "escape_once", "newline_to_br"), lambda value: value)


def _bounded_range(literal: RangeLiteral, start: Any, stop: Any, make: Any = RangeLiteral._make_range) -> range:
    numbers: range = make(literal, start, stop)
    if numbers.stop - numbers.start > MAX_ITEMS:
        raise ResourceLimitError(_TOO_MUCH, token=literal.token)
    return numbers


# Liquid has no hook for this, and `contains`, `offset` and `reversed` walk a range outside any loop limit.
RangeLiteral._make_range = _bounded_range  # type: ignore[method-assign, assignment]

_HTML = _Environment(html=True)
_TEXT = _Environment(html=False)
