"""Notes on a subscriber, written by the team, by programs or by the reader."""

from datetime import datetime
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import Select, select

from app import events
from app.core.db.paging import Page, Slice, Window, fetch_page, fetch_slice
from app.core.db.search import folded_contains
from app.core.db.search import query as search_query
from app.core.errors import NotFound
from app.core.inputs import Input, json_object, line, moment, one_of, text
from app.events import EventType
from app.models.accounts import User
from app.models.audience import Note, NoteSource, Subscriber
from app.models.handles import Tenant

THE_READER = "The subscriber"


class NoteDetails(Input):
    subject: Annotated[str, line(255)] = ""
    content: Annotated[str, text(10_000, required=True)]


class NoteFields(Input):
    """A note's metadata, which only programs set."""

    fields: Annotated[dict[str, Any], json_object(20_000)]


class Filter(Input):
    source: Annotated[NoteSource | None, one_of(NoteSource, required=False)] = None
    search: Annotated[str, search_query] = ""
    created_after: Annotated[datetime | str | None, moment] = None
    created_before: Annotated[datetime | str | None, moment] = None


async def list_slice(tenant: Tenant, subscriber: Subscriber | None, wanted: Filter, window: Window) -> Slice[Note]:
    query = _select(wanted)
    return await fetch_slice(tenant.db, query.filter_by(subscriber_id=subscriber.id) if subscriber else query, window)


async def list_page(tenant: Tenant, wanted: Filter, cursor: str | None) -> tuple[Page[Note], dict[UUID, Subscriber]]:
    """A page of the organization's notes, and the subscribers whom they are about."""
    found = await fetch_page(tenant.db, _select(wanted), cursor, size=25)
    people = select(Subscriber).where(Subscriber.id.in_({note.subscriber_id for note in found.rows}))
    return found, {subscriber.id: subscriber for subscriber in await tenant.db.scalars(people)}


async def count(tenant: Tenant, wanted: Filter, most: int) -> int:
    """Counts the matching notes, and stops at `most`."""
    some = _select(wanted).with_only_columns(Note.id).limit(most)
    return len((await tenant.db.scalars(some)).all())


async def list_notes(tenant: Tenant, subscriber: Subscriber) -> list[Note]:
    return await tenant.list_rows(Note, subscriber_id=subscriber.id, order_by=Note.created_at.desc())


async def get(tenant: Tenant, subscriber_id: UUID, note_id: UUID, *, lock: bool = False) -> Note:
    note = await tenant.get(Note, note_id, lock=lock)
    if note.subscriber_id != subscriber_id:
        raise NotFound
    return note


async def create(
    tenant: Tenant,
    subscriber: Subscriber,
    details: NoteDetails,
    source: NoteSource = NoteSource.ADMIN,
    more: NoteFields | None = None,
    author: str | None = None,
) -> Note:
    note = Note(
        subscriber_id=subscriber.id, author=author or tenant.actor.name or "Postwren", source=source, **vars(details)
    )
    note.author_id, note.fields = tenant.actor.user_id, more.fields if more else {}
    await tenant.add(note)
    payload = {"source": source, **vars(details), "metadata": note.fields}
    events.emit(tenant, EventType.NOTE_ADDED, subscriber.id, note_id=note.id, note=payload)
    events.audit(tenant, "note.created", note, subscriber_id=subscriber.id)
    return note


async def update(tenant: Tenant, note: Note, details: NoteDetails, more: NoteFields | None = None) -> None:
    if changes := details.apply_to(note) | (more.apply_to(note) if more else {}):
        events.audit(tenant, "note.updated", note, fields=list(changes))
        await _record_editor(tenant, note)
        await tenant.db.flush()


async def delete(tenant: Tenant, note: Note) -> None:
    events.audit(tenant, "note.deleted", note, subscriber_id=note.subscriber_id)
    await tenant.db.delete(note)


async def _record_editor(tenant: Tenant, note: Note) -> None:
    """Names the editor on the note, unless that is its author. Members are told apart by id, as names can repeat."""
    actor = tenant.actor
    if actor.user_id and actor.user_id != note.author_id:
        note.edited_by, note.editor_id = (await tenant.db.get_one(User, actor.user_id)).name_and_address, actor.user_id
    elif not actor.user_id and actor.name != note.author:
        note.edited_by, note.editor_id = actor.name, None


def _select(wanted: Filter) -> Select[Note]:
    query = select(Note)
    for word in wanted.search.split():
        query = query.where(folded_contains(word, Note.search))
    if wanted.source:
        query = query.filter_by(source=wanted.source)
    if wanted.created_after:
        query = query.where(Note.created_at > wanted.created_after)
    if wanted.created_before:
        query = query.where(Note.created_at < wanted.created_before)
    return query
