from typing import Annotated
from uuid import UUID

from sqlalchemy import select

from app import events
from app.core.errors import NotFound
from app.core.inputs import Input, line, text
from app.events import EventType
from app.models.audience import Note, NoteSource, Subscriber
from app.models.handles import Tenant


class NoteDetails(Input):
    subject: Annotated[str, line(255)] = ""
    content: Annotated[str, text(10_000, required=True)]


async def about(tenant: Tenant, subscriber: Subscriber) -> list[Note]:
    query = select(Note).filter_by(subscriber_id=subscriber.id).order_by(Note.created_at.desc())
    return list(await tenant.db.scalars(query))


async def get(tenant: Tenant, subscriber_id: UUID, note_id: UUID) -> Note:
    note = await tenant.get(Note, note_id)
    if note.subscriber_id != subscriber_id:
        raise NotFound
    return note


async def add(tenant: Tenant, subscriber: Subscriber, details: NoteDetails) -> Note:
    author = tenant.actor.name or "Postwren"
    note = await tenant.add(Note(subscriber_id=subscriber.id, author=author, source=NoteSource.ADMIN, **vars(details)))
    events.emit(tenant, EventType.NOTE_ADDED, subscriber.id, note_id=note.id)
    events.audit(tenant, "note.created", note, subscriber_id=subscriber.id)
    return note


async def change(tenant: Tenant, note: Note, details: NoteDetails) -> None:
    if changes := details.apply_to(note):
        events.audit(tenant, "note.updated", note, fields=list(changes))
        await tenant.db.flush()


async def delete(tenant: Tenant, note: Note) -> None:
    events.audit(tenant, "note.deleted", note, subscriber_id=note.subscriber_id)
    await tenant.db.delete(note)
