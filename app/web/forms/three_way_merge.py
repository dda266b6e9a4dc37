"""Merges a field of an edit form from three versions: what it showed at first, what was sent, and what is stored now.

What it showed is the form's baseline. That holds a hash of each value, as a value may be a whole mail.
"""

import hashlib
import re
from dataclasses import dataclass

import msgspec

from app.core.errors import Conflict
from app.core.inputs import without_control_characters
from app.core.text.languages import N_

CLASH = N_("This was changed somewhere else while you had it open. Save again to replace that with your version.")

Baseline = dict[str, list[str]]


@dataclass(frozen=True)
class Field:
    baseline: list[str]
    sent: list[str]
    stored: list[str]

    @property
    def is_untouched(self) -> bool:
        return _hashes(self.sent) == self.baseline

    def merge_checkboxes(self) -> list[str]:
        """Applies the user's ticks and unticks to what is stored. A box has only two values, so nothing can clash."""
        unticked = set(self.baseline) - set(_hashes(self.sent))
        kept = [value for value in self.stored if _hash(value) not in unticked]
        ticked = [value for value in self.sent if _hash(value) not in self.baseline]
        merged = list(dict.fromkeys(kept + ticked))
        return self.sent if set(merged) == set(self.sent) else merged


def is_clash(touched: list[Field]) -> bool:
    """Whether someone else has changed these fields too, and to other values."""
    stored = [_hashes(field.stored) for field in touched]
    return stored not in ([field.baseline for field in touched], [_hashes(field.sent) for field in touched])


def build_baseline(values: dict[str, list[str]]) -> str:
    return msgspec.json.encode({name: _hashes(each) for name, each in values.items()}).decode()


def parse_baseline(text: str) -> Baseline:
    try:
        return msgspec.json.decode(text, type=Baseline)
    except (msgspec.DecodeError, RecursionError):
        raise Conflict(N_("Nothing was changed. Please try again.")) from None


def _hashes(values: list[str]) -> list[str]:
    """Hashes the values that are not empty, so that an empty field equals a missing one."""
    return [_hash(value) for value in values if value]


def _hash(value: str) -> str:
    """Hashes a value in the form in which a browser sends it back untouched."""
    plain = re.sub("\r\n?", "\n", without_control_characters(value))
    return hashlib.sha256(plain.encode(errors="replace")).hexdigest()[:16]
