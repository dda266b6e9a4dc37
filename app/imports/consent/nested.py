"""The values inside a cell that holds JSON, where APIs keep consent: `{"email": {"consent": "unsubscribed"}}`."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from app.core.inputs import BadValue
from app.imports.columns import cells

_DEEPEST = 5


def may_hold_keys(cell: str) -> bool:
    return cell.startswith(("{", "[")) and "{" in cell[:10]


def flatten(cell: str) -> dict[str, str]:
    """Returns each value by its dotted path. The different values of a list's items are joined."""
    found: dict[str, dict[str, None]] = {}
    if may_hold_keys(cell):
        with suppress(BadValue):
            for path, value in _leaves(cells.parse_literal(cell), ()):
                found.setdefault(".".join(path), {})[value] = None
    return {path: ", ".join(sorted(distinct)) for path, distinct in found.items()}


def _leaves(value: Any, path: tuple[str, ...], depth: int = 0) -> Iterator[tuple[tuple[str, ...], str]]:
    if depth > _DEEPEST or value is None:
        return
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, (*path, key[:60]), depth + 1)
    elif isinstance(value, list):
        for item in value:
            yield from _leaves(item, path, depth + 1)
    else:
        yield path, value.strip() if isinstance(value, str) else msgspec.json.encode(value).decode()
