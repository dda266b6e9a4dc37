"""Events say what happened, for programs. Audit entries say who did it, for people.

Both are rows in the transaction of the change itself, so neither can outlive a rollback.
"""

from app.events.auditing import audit
from app.events.emitting import (
    actor_parameters,
    emit,
    emit_bare,
    emit_missed,
    insert_each,
    insert_parameters,
    is_awaited,
)
from app.events.types import TRIGGER_EVENTS, WEBHOOK_EVENTS, EventType

__all__ = [
    "TRIGGER_EVENTS",
    "WEBHOOK_EVENTS",
    "EventType",
    "actor_parameters",
    "audit",
    "emit",
    "emit_bare",
    "emit_missed",
    "insert_each",
    "insert_parameters",
    "is_awaited",
]
