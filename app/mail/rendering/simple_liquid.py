"""Renders the Liquid that most mails use (variables, text filters, `if`) without setting up Liquid's context.

Anything else raises `NotSimple`, and Liquid renders the whole template. A property test holds the two equal.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from liquid import Environment, Markup
from liquid.ast import BlockNode, Node
from liquid.builtin.content import ContentNode
from liquid.builtin.expressions import BooleanExpression, FilteredExpression, PositionalArgument, StringLiteral
from liquid.builtin.expressions.filtered import Filter
from liquid.builtin.expressions.path import Path
from liquid.builtin.output import OutputNode
from liquid.builtin.tags.if_tag import IfNode
from liquid.stringify import to_liquid_string

# The supported filters, and how many arguments each takes. None of them can make text more than a few times longer.
_FILTERS = {"default": 1, "upcase": 0, "downcase": 0, "capitalize": 0, "strip": 0, "newline_to_br": 0, "url_encode": 0}
_MAX_FILTERS = 2
_needs_escaping = re.compile("[&<>'\"]").search

Variables = Mapping[str, Any]
Write = Callable[[str], object]
Step = Callable[[Variables, Write], object]


class NotSimple(Exception):
    pass


def compile_nodes(nodes: Iterable[Node], env: Environment) -> Step:
    steps = [node.text if type(node) is ContentNode else _compile_node(node, env) for node in nodes]

    def run(variables: Variables, write: Write) -> None:
        for step in steps:
            if isinstance(step, str):
                write(step)
            else:
                step(variables, write)

    return run


def _compile_node(node: Node, env: Environment) -> Step:
    if type(node) is OutputNode and type(node.expression) is FilteredExpression:
        return _compile_output(node.expression, env)
    if type(node) is IfNode and type(node.condition) is BooleanExpression and not node.alternatives:
        find = _compile_path(node.condition.expression)
        then, otherwise = _compile_block(node.consequence, env), _compile_block(node.default, env)
        return lambda variables, write: (then if _is_true(find(variables)) else otherwise)(variables, write)
    raise NotSimple


def _compile_block(block: BlockNode | None, env: Environment) -> Step:
    # Liquid prints nothing for a block that holds only white space.
    step = compile_nodes(block.nodes if block else (), env)
    return compile_nodes((), env) if block and block.blank else step


def _compile_output(expression: FilteredExpression, env: Environment) -> Step:
    find, filters = _compile_path(expression.left), [_compile_filter(each, env) for each in expression.filters or ()]
    if len(filters) > _MAX_FILTERS:
        raise NotSimple
    escapes = env.autoescape

    def run(variables: Variables, write: Write) -> object:
        value = find(variables)
        if type(value) is str and not filters and not (escapes and _needs_escaping(value)):
            return write(value)
        if filters and type(value) is not str and value is not None:
            raise NotSimple
        for apply in filters:
            value = apply(value or "")
        return write(to_liquid_string(value, escapes))

    return run


def _compile_filter(call: Filter, env: Environment) -> Callable[[str], Any]:
    texts = [a.value.value for a in call.args if type(a) is PositionalArgument and type(a.value) is StringLiteral]
    if not _FILTERS.get(call.name) == len(call.args) == len(texts):
        raise NotSimple
    apply, arguments = env.filters[call.name], [Markup(text) if env.autoescape else text for text in texts]
    if getattr(apply, "with_environment", False):
        apply = partial(apply, environment=env)
    return lambda value: apply(value, *arguments)


def _compile_path(path: object) -> Callable[[Variables], Any]:
    if type(path) is not Path or any(type(key) is not str or key in ("size", "first", "last") for key in path.path):
        raise NotSimple
    root, *keys = map(str, path.path)

    def find(variables: Variables) -> Any:
        if root not in variables:
            raise NotSimple
        value = variables[root]
        for key in keys:
            value = value.get(key) if type(value) is dict else None
        return value

    return find


def _is_true(value: object) -> bool:
    return value is not None and value is not False
