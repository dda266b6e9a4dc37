"""The manual's table of event types. `python -m tests.events.reference` rewrites it from their definitions."""

import re
from pathlib import Path

from app.events import WEBHOOK_EVENTS, EventType

MANUAL = Path(__file__).parents[2] / "docs/webhooks.md"
_HEAD = "| Type | When | `data` has |\n|---|---|---|\n"


def render_row(kind):
    definition = kind.definition
    subject = "The subscriber" if definition.subject == "subscriber" else f"`{definition.subject}_id`"
    keys = ", ".join([subject, *(f"`{key}`" for key in definition.payload)])
    return f"| `{kind}` | {definition.label} | {'. '.join(filter(None, [keys, definition.notes]))} |\n"


def render_manual():
    rows = "".join(map(render_row, [*WEBHOOK_EVENTS, EventType.WEBHOOK_TEST]))
    before, _, after = re.split(rf"({re.escape(_HEAD)})(?:\|.*\n)*", MANUAL.read_text())
    return before + _HEAD + rows + after


if __name__ == "__main__":
    MANUAL.write_text(render_manual())
