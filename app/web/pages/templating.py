"""The Jinja environment for Postwren's own pages. Tenants' templates never reach it."""

import hashlib
import json
import re
from contextlib import suppress
from datetime import date, datetime
from functools import cache
from typing import Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from jinja2 import Environment, FileSystemLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from app.audience.fields import field_values
from app.audience.tags import tags
from app.campaigns.drafts.draft_content import DraftContent
from app.campaigns.templates.images import ImageDetails
from app.core import clock, colours, paths
from app.core.inputs import BadValue
from app.core.text import addresses, languages
from app.core.text.words import money, pluralize, sentence
from app.mail.links.anchors import VARIES
from app.models.segments import FieldDefinition, FieldType
from app.readers import notation
from app.readers.own_data import Names
from app.readers.proposals import Proposal
from app.readers.signups import Submission
from app.readers.unsubscribe_reasons import ReasonDetails
from app.web.forms.forms import Form
from app.web.pages import devices, labels
from app.web.pages.address_wrapping import PageTemplate

# The inputs whose limits a template shows, as in `field_limits.DraftContent.subject.max_length`.
_INPUTS = (ReasonDetails, DraftContent, ImageDetails, Names, Proposal, Submission)


def create_environment() -> Environment:
    jinja = Environment(
        loader=FileSystemLoader(paths.TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    jinja.template_class = PageTemplate
    jinja.globals |= {"static": get_static_path(), "labels": labels, "query": _build_query_string, "_": _translate}
    jinja.globals |= {"languages": languages.LANGUAGES, "palette": colours.palette, "now": lambda: clock.now()}
    jinja.globals["field_limits"] = {kind.__name__: kind.limits() for kind in _INPUTS}
    jinja.globals["best_language"] = languages.best_match
    jinja.globals["blank_form"] = Form()  # For the forms on a page besides its main `form`.
    jinja.filters |= {
        "number": "{:,}".format,
        "percent_of": lambda part, whole: f"{100 * part / max(whole, part):.1f}%" if whole or part else "–",
        "link_label": lambda link: "A personal link" if link == VARIES else link.removeprefix("https://"),
        "in_zone": lambda moment, zone: moment.astimezone(ZoneInfo(zone)),
        "money": money,
        "device": devices.describe,
        "pluralize": pluralize,
        "sentence": sentence,
        "mask": addresses.mask,
        "day": _format_day,
        "local": _to_local_time,
        "long_day": _format_long_day,
        "xml_safe": lambda text: re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "", text),
        "field_text": field_values.as_json_text,
        "format_for_reader": notation.format_value,
        "zip": zip,
        "variable": _to_liquid_variable,
        "format_field": _format_field,
        "pretty_json": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
        "with_code": _mark_code,
        "options": _to_options,
        "distinct_labels": tags.distinct_labels,
    }
    jinja.tests["day_or_empty"] = _is_day_or_empty
    return jinja


@cache
def get_static_path() -> str:
    """The static files' path. It holds a hash of them all, so browsers may cache them for good."""
    digest = hashlib.sha256()
    for file in sorted(path for path in paths.STATIC.rglob("*") if path.is_file()):
        digest.update(file.read_bytes())
    return f"/static/{digest.hexdigest()[:10]}"


def _is_day_or_empty(text: str) -> bool:
    with suppress(BadValue):
        return not text or field_values.parse_date(text) == text
    return False


def _to_liquid_variable(key: str) -> str:
    """The Liquid that prints the field with this key."""
    is_plain = key.isascii() and key.isidentifier()
    return f"{{{{ metadata{f'.{key}' if is_plain else f'[{json.dumps(key, ensure_ascii=False)}]'} }}}}"


def _format_field(value: Any, definition: FieldDefinition | None) -> str:
    """A field's value for display. One that does not fit its type is shown as it is stored."""
    if definition and isinstance(value, bool):
        return "Yes" if value else "No"
    if definition and definition.type is FieldType.DATE:
        with suppress(BadValue):
            return _format_day(date.fromisoformat(field_values.parse_date(value)))
    return field_values.as_json_text(value)


def _to_options(choices: Any, label: str = "") -> list[tuple[object, str]]:
    """Values and texts for a select: from rows and the attribute that labels them, statuses, or plain names."""
    if isinstance(choices, dict):
        return [(value, text if isinstance(text, str) else text[0]) for value, text in choices.items()]
    return [(choice.id, getattr(choice, label)) if label else (choice, choice.replace("_", " ")) for choice in choices]


def _mark_code(text: str) -> Markup:
    """Sets what stands between backticks as code."""
    parts = text.split("`")
    return Markup().join(Markup("<code>{}</code>").format(part) if n % 2 else part for n, part in enumerate(parts))


def _build_query_string(**values: object) -> str:
    given = urlencode({name: value for name, value in values.items() if value})
    return f"?{given}" if given else ""


def _format_day(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


@pass_context
def _to_local_time(context: Context, moment: datetime | str) -> datetime:
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    return moment.astimezone(ZoneInfo(context["organization"].time_zone if "organization" in context else "UTC"))


@pass_context
def _translate(context: Context, text: object, **values: object) -> str:
    """Translates into the page's language. Only readers' pages have one."""
    return languages.translate(context.get("language", "en"), str(text), **values)


@pass_context
def _format_long_day(context: Context, moment: datetime) -> str:
    return notation.format_day(_to_local_time(context, moment).date(), context["language"])
