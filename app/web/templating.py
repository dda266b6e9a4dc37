"""The Jinja environment for Postwren's own pages. Tenants' templates never reach it."""

import hashlib
import json
from datetime import date, datetime
from functools import cache
from typing import Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from jinja2 import Environment, FileSystemLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from app.core import addresses, paths
from app.core.words import counted
from app.imports import cells
from app.web import labels


def environment() -> Environment:
    jinja = Environment(
        loader=FileSystemLoader(paths.TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    jinja.globals |= {"static": static_path(), "labels": labels, "query": _query}
    jinja.filters |= {
        "number": "{:,}".format,
        "counted": counted,
        "masked": addresses.masked,
        "day": _day,
        "local": _local,
        "field_text": field_text,
        "field_key": cells.field_key,
        "pretty_json": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
        "with_code": _with_code,
        "options": _options,
    }
    return jinja


@cache
def static_path() -> str:
    """Changes with the files, so browsers may keep them for good."""
    digest = hashlib.sha256()
    for file in sorted(path for path in paths.STATIC.rglob("*") if path.is_file()):
        digest.update(file.read_bytes())
    return f"/static/{digest.hexdigest()[:10]}"


def field_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _options(choices: Any, label: str = "") -> list[tuple[object, str]]:
    """Values and texts for a select: from rows and the attribute that labels them, statuses, or plain names."""
    if isinstance(choices, dict):
        return [(value, text if isinstance(text, str) else text[0]) for value, text in choices.items()]
    return [(choice.id, getattr(choice, label)) if label else (choice, choice.replace("_", " ")) for choice in choices]


def _with_code(text: str) -> Markup:
    """Sets what stands between backticks as code."""
    parts = text.split("`")
    return Markup().join(Markup("<code>{}</code>").format(part) if n % 2 else part for n, part in enumerate(parts))


def _query(**values: object) -> str:
    given = urlencode({name: value for name, value in values.items() if value})
    return f"?{given}" if given else ""


def _day(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


@pass_context
def _local(context: Context, moment: datetime | str) -> datetime:
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    return moment.astimezone(ZoneInfo(context["organization"].time_zone))
