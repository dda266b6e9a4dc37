"""The organization's settings that affect how a file is read."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from app.models.segments import FieldDefinition


@dataclass(frozen=True)
class ImportContext:
    zone: tzinfo = UTC
    fields: dict[str, FieldDefinition] = field(default_factory=dict)
    # The tags' names and display names, case-folded, so that "Tips, tricks" is not taken for two.
    tag_names: frozenset[str] = frozenset()
