"""The fields of a provider's form, and the rules that providers share."""

import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from app.core.config.settings import Settings
from app.core.inputs import BadValue, line
from app.core.security import destinations

_line = line(1_000)


@dataclass(frozen=True)
class Field:
    """`name` is its key in the provider's `config`. A password is never shown, and left empty it stays as stored."""

    name: str
    label: str
    type: Literal["text", "number", "password", "checkbox"] = "text"
    _: KW_ONLY
    rule: Callable[[str], Any] = _line
    # The error when it is empty. Without one, it is optional.
    if_empty: str = ""
    hint: str = ""
    placeholder: str = ""
    # Whether it is part of the login. Two people's edits of such fields are never mixed.
    is_account: bool = True
    # Marks the field that authenticates callbacks, which are refused while it is empty. It labels their URL.
    callback_label: str = ""

    @property
    def is_secret(self) -> bool:
        return self.type == "password"


def matching(pattern: str, advice: str) -> Callable[[str], str]:
    def rule(value: str) -> str:
        value = value.strip()
        if value and not re.fullmatch(pattern, value):
            raise BadValue(advice)
        return value

    return rule


def password_rule(value: str) -> str:
    _line(value)
    return value  # Spaces at its ends are part of it.


host_rule = matching(
    r"[A-Za-z0-9._-]{1,253}|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]{1,40}",
    "Enter a host name alone, like mail.example.com.",
)


def find_host_errors(settings: Settings, host: str) -> dict[str, str]:
    """Refuses a private host as it is typed. Each connection checks again, with a lookup."""
    is_refused = not settings.allow_private_destinations and destinations.is_plainly_private(host)
    return {"host": destinations.NOT_PUBLIC} if is_refused else {}
