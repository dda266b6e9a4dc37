from uuid import UUID

from sqlalchemy import or_, select

from app.core.errors import Conflict
from app.core.words import quoted
from app.models.automations import Sequence, Step
from app.models.handles import Tenant


async def refuse_if_in_a_sequence(tenant: Tenant, noun: str, row_id: UUID) -> None:
    """Before a tag, a segment or a template is deleted."""
    steps = select(Step.sequence_id).where(
        or_(Step.tag_id == row_id, Step.segment_id == row_id, Step.template_id == row_id)
    )
    if name := await tenant.db.scalar(
        select(Sequence.name).where(or_(Sequence.tag_id == row_id, Sequence.id.in_(steps)))
    ):
        raise Conflict(f"The sequence {quoted(name)} uses this {noun}. Change or delete that sequence first.")
