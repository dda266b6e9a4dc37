"""The languages in which readers are addressed. The catalogs are read as they are, so nothing needs compiling."""

import re
from functools import cache, lru_cache
from pathlib import Path

from babel.messages.pofile import read_po

from app.core.inputs import BadValue, Limits, enforces
from app.core.text.words import folded

LANGUAGES = {"en": "English", "de": "Deutsch", "fr": "Français", "it": "Italiano"}
CATALOGS = Path(__file__).parents[2] / "locales"

_TAG = re.compile(r"([a-z]{2,3})((?:[-_][a-z0-9]{2,8}){0,3})", re.IGNORECASE | re.ASCII)
_NAMES = {"english": "en", "deutsch": "de", "german": "de", "francais": "fr", "french": "fr", "italiano": "it"}
_NAMES |= {"italian": "it", "espanol": "es", "spanish": "es"}


def N_(text: str) -> str:  # noqa: N802 (gettext's tools look for this name.)
    """Marks text that is translated where it is shown."""
    return text


def translate(language: str, text: str, /, **values: object) -> str:
    found = _catalog(language).get(text, text)
    return found % values if values else found


def is_translated(text: str) -> bool:
    return text in _catalog("de")


@lru_cache(maxsize=1024)
def best_match(*wanted: str | None) -> str:
    """The first of these locales whose language there is a catalog for."""
    return next((each[:2] for each in wanted if each and each[:2] in LANGUAGES and each[2:3] in ("", "-")), "en")


def parse_accept_language(header: str) -> str | None:
    """The most preferred language in the header for which there is a catalog, if any."""
    weighted = re.findall(
        r"(?:^|,)\s*([a-z]{2})(?:-[\w-]*)?\s*(?:;\s*q=([01](?:\.\d{1,3})?))?\s*(?=,|$)", header[:500].lower()
    )
    known = [(float(weight or 1), language) for language, weight in weighted if language in LANGUAGES]
    return max((each for each in known if each[0]), key=lambda each: each[0], default=(0, None))[1]


@enforces(Limits(note="A language code like `en` or `de-CH`."))
def validate_locale(value: str | None) -> str | None:
    """Normalises a language code. Any language is accepted, such as `pt-BR`, though only some have a catalog."""
    if not value or not value.strip():
        return None
    if not (found := _TAG.fullmatch(_NAMES.get(folded(value[:40]), value.strip()))):
        raise BadValue("Use a language code like en or de-CH.")
    return found[1].lower() + found[2].replace("_", "-")


@enforces(Limits(choices=tuple(LANGUAGES)))
def validate_language(value: str) -> str:
    if value not in LANGUAGES:
        raise BadValue(N_("Choose one of the options."))
    return value


@cache
def _catalog(language: str) -> dict[str, str]:
    if language == "en":
        return {}
    with (CATALOGS / f"{language}.po").open("rb") as file:
        return {str(message.id): str(message.string) for message in read_po(file) if message.id and message.string}
