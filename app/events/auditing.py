"""Writes the audit log."""

from typing import Any

from app.core.inputs import Change
from app.events.emitting import to_json
from app.models.base import Base
from app.models.events import AuditEntry
from app.models.handles import Tenant

_MAX_TEXT_LENGTH = 5_000


def audit(tenant: Tenant, action: str, entity: Base, /, **changes: Any) -> None:
    """Records who did `action`, which reads `<entity's type>.<verb>`. Give a value that changed as a `Change`."""
    actor = tenant.actor
    tenant.db.add(
        AuditEntry(
            actor=actor.name or actor.source,
            user_id=actor.user_id,
            action=action,
            entity_type=action.partition(".")[0],
            entity_id=entity.id,
            changes=to_json({name: _truncate(value) for name, value in changes.items()}),
            ip_address=actor.ip_address,
        )
    )


def _truncate(value: Any) -> Any:
    if isinstance(value, Change):
        return {"before": _truncate(value.before), "after": _truncate(value.after)}
    return f"{value[:_MAX_TEXT_LENGTH]}…" if isinstance(value, str) and len(value) > _MAX_TEXT_LENGTH else value
