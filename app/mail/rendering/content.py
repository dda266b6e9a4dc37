"""The source of a mail, as it is stored and handed to the renderer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from app.mail.rendering.layouts import Brand
from app.models.mail import Format, Layout, MailContent


@dataclass(frozen=True)
class Content:
    """Everything that a mail is made from, except the reader's details. Only Markdown uses the layout and brand."""

    subject: str
    body: str
    format: Format
    preview_text: str = ""
    layout: Layout = Layout.CARD
    brand: Brand | None = None
    # The zone of Liquid's `now` and `today`. None means the server's zone.
    time_zone: str | None = None
    # Stored with a mail, so that it renders as it did when queued. In version 1, punctuation could touch a link.
    text_version: int = 2

    @property
    def sets_links_apart(self) -> bool:
        return self.text_version > 1

    @classmethod
    def from_source(cls, source: Any, brand: Brand | None, time_zone: str | None = None) -> "Content":
        """Copies the subject, body and format from a template or a draft."""
        return cls(source.subject, source.body, source.format, source.preview_text, source.layout, brand, time_zone)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Content":
        return msgspec.convert({"text_version": 1, **stored}, cls)

    @classmethod
    def from_row(cls, stored: MailContent) -> "Content":
        return msgspec.convert(stored, cls, from_attributes=True)

    def to_json(self) -> dict[str, Any]:
        return dict(msgspec.to_builtins(self))
