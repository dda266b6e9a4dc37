"""One log for Postwren and its libraries: JSON lines, or plain text for a terminal. It holds no address or token."""

import logging
import re
import sys
from typing import Any

import structlog
from structlog.typing import EventDict, Processor

# A library or another server's reply may quote anything, so every line is scrubbed as it leaves.
_SCRUB_RULES = [
    (re.compile(r"(?<=://)[^/\s]*@"), "[login]@"),
    (re.compile(r"""(?<![^\s<>()\[\],;:'"=])[^\s<>()\[\],;:'"=@]+"?@[\w-]+(?:\.[\w-]+)*"""), "[address]"),
    (re.compile(r"\b(?:pw|sk|rk|re|whsec)_[\w+/=-]{8,}"), "[token]"),
    (re.compile(r"(?<![\w-])(?![0-9a-f-]{36}(?![\w-]))(?![a-z_]+(?![\w-]))[\w-]{36,}"), "[token]"),
]


def configure(level: str | None, as_json: bool | None) -> None:
    """Sets up logging. By default a terminal gets only warnings, as text, so that printed links stay in sight."""
    is_terminal = sys.stderr.isatty()
    as_json = not is_terminal if as_json is None else as_json
    handler = logging.StreamHandler()
    handler.setFormatter(formatter(as_json))
    handler.addFilter(_RepeatFilter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("app").setLevel((level or ("warning" if is_terminal else "info")).upper())
    # It warns at every stop that its idle tasks were cancelled.
    logging.getLogger("saq").setLevel(logging.ERROR)
    # It warns at each attempt to reconnect, which Postwren reports once itself.
    logging.getLogger("psycopg.pool").setLevel(logging.ERROR)


class _RepeatFilter(logging.Filter):
    """Lets one line stand for a repeated warning, as background work meets an outage many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._quiet_until: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        is_outage = record.levelno == logging.WARNING or record.msg == "Upkeep task failed unexpectedly"
        if not is_outage or "request_id" in structlog.contextvars.get_contextvars():
            return True
        place = (record.pathname, record.lineno)
        is_due = record.created >= self._quiet_until.get(place, 0)
        if is_due:
            self._quiet_until[place] = record.created + 10
        return is_due


def formatter(as_json: bool) -> logging.Formatter:
    text = structlog.dev.ConsoleRenderer(colors=False, exception_formatter=structlog.dev.plain_traceback)
    steps: list[Processor] = [
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.contextvars.merge_contextvars,
        _add_fields,
        structlog.stdlib.ProcessorFormatter.remove_processors_meta,
        structlog.processors.format_exc_info,
        _scrub_line,
        structlog.processors.JSONRenderer() if as_json else text,
    ]
    return structlog.stdlib.ProcessorFormatter(processors=steps)


def scrub(text: str) -> str:
    for pattern, replacement in _SCRUB_RULES:
        text = pattern.sub(replacement, text)
    return text


def _add_fields(_logger: Any, _method: str, line: EventDict) -> EventDict:
    """Adds the values given as `extra={"fields": ...}`. They are not scrubbed, so Postwren must have made them."""
    return {**line, **getattr(line["_record"], "fields", {})}


def _scrub_line(_logger: Any, _method: str, line: EventDict) -> EventDict:
    return {**line, **{name: scrub(line[name]) for name in ("event", "exception") if name in line}}
