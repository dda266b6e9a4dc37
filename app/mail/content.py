from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from app.mail.layouts import Brand
from app.models.mail import Format, Layout


@dataclass(frozen=True)
class Content:
    """All that a mail is made from, but for its reader's details. The layout and the brand are for Markdown."""

    subject: str
    body: str
    format: Format
    preview_text: str = ""
    layout: Layout = Layout.CARD
    brand: Brand | None = None

    @classmethod
    def of(cls, source: Any, brand: Brand | None) -> "Content":
        """From anything with the other attributes, such as a template."""
        return cls(source.subject, source.body, source.format, source.preview_text, source.layout, brand)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Content":
        return msgspec.convert(stored, cls)

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = msgspec.to_builtins(self)
        return stored
