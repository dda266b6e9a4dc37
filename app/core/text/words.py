"""Small helpers for the words that people type and are shown."""

import math
import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

from babel.numbers import format_currency, get_currency_precision

YES = {"true", "yes", "y", "t", "1", "x", "on", "ja", "j", "wahr", "oui", "vrai", "si", "vero", "verdadero"}
NO = {"false", "no", "n", "f", "0", "off", "nein", "falsch", "non", "faux", "falso"}
MAX_SLUG_LENGTH = 48


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """The text's letters and digits, without case or accents, for comparing."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold()))


def folded_set(words: str) -> frozenset[str]:
    return frozenset(map(folded, words.split()))


def pluralize(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def duration(seconds: int) -> str:
    """A wait, rounded up, in the unit that a person would use."""
    if seconds <= 60:
        return pluralize(seconds, "second")
    minutes = math.ceil(seconds / 60)
    return pluralize(minutes, "minute") if minutes <= 90 else pluralize(math.ceil(minutes / 60), "hour")


def sentence(text: str) -> str:
    """Ends the text with a full stop, so that our words can follow another server's."""
    return text if text.endswith((".", "!", "?", "…")) else f"{text}."


def quoted(text: str, limit: int = 60) -> str:
    """Someone's input, short and printable, for use inside a message."""
    printable = "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in text[:limit])
    return f"“{printable}{'…' if len(text) > limit else ''}”"


def join_words(items: list[str], most: int = 8) -> str:
    """Joins items as in "a, b and c"."""
    shown = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most else items
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def slugify(name: str, fallback: str) -> str:
    """A slug that is short enough, even with a suffix, to be an address's local part or a domain's label."""
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    return re.sub("[^a-z0-9]+", "-", letters.replace("'", ""))[:MAX_SLUG_LENGTH].strip("-") or fallback


def money(minor_units: int, currency: str) -> str:
    amount = Decimal(minor_units).scaleb(-get_currency_precision(currency.upper()))
    return format_currency(amount, currency.upper(), "¤¤\N{NO-BREAK SPACE}#,##0.00", "en")
