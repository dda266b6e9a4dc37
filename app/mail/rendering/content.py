from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from app.mail.rendering.layouts import Brand
from app.models.mail import Format, Layout, MailContent


@dataclass(frozen=True)
class Content:
    """All that a mail is made from, but for its reader's details. The layout and the brand are for Markdown."""

    subject: str
    body: str
    format: Format
    preview_text: str = ""
    layout: Layout = Layout.CARD
    brand: Brand | None = None
    # For `now` and `today`. With none, they are in the server's zone.
    time_zone: str | None = None
    # Stored with a mail, so that it renders as it did when queued. In version 1, punctuation could touch a link.
    text_version: int = 2

    @property
    def sets_links_apart(self) -> bool:
        return self.text_version > 1

    @classmethod
    def of(cls, source: Any, brand: Brand | None, time_zone: str | None = None) -> "Content":
        """From anything with the other attributes, such as a template."""
        return cls(source.subject, source.body, source.format, source.preview_text, source.layout, brand, time_zone)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Content":
        return msgspec.convert({"text_version": 1, **stored}, cls)

    @classmethod
    def from_row(cls, stored: MailContent) -> "Content":
        return msgspec.convert(stored, cls, from_attributes=True)

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = msgspec.to_builtins(self)
        return stored
