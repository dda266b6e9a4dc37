from dataclasses import replace
from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import UNSET, Struct, UnsetType

from app.accounts.permissions import Scope
from app.audience.subscribers import notes
from app.audience.subscribers.notes import NoteDetails, NoteFields
from app.models import audience
from app.models.audience import NoteSource, Subscriber
from app.web.access import needs
from app.web.api.audience.subscribers import merged
from app.web.api.parameters import Body, CurrentWindow, Expanded, Listing
from app.web.request_context import CurrentTenant


class Note(Struct):
    id: str
    subscriber_id: str
    content: str
    source: NoteSource
    subject: str | None
    metadata: dict[str, Any]
    created_at: datetime
    updated_at: datetime
    author: str | UnsetType = UNSET
    edited_by: str | UnsetType | None = UNSET


class NewNote(Body):
    content: str
    source: NoteSource = NoteSource.API
    subject: str | None = None
    metadata: dict[str, Any] | None = None


class NoteChange(Body):
    content: str | None = None
    subject: str | None = None
    metadata: dict[str, Any] | None = None
    remove_metadata: list[str] | None = None


@get("/notes", opt=needs(Scope.READ_SUBSCRIBERS), tags=["Notes"])
async def search_notes(
    tenant: CurrentTenant,
    window: CurrentWindow,
    expanded: Expanded,
    source: FromQuery[NoteSource | None] = None,
    search: FromQuery[str] = "",
) -> Listing[Note]:
    """Search all notes. Every word of `search` must be in the subject or the content."""
    found = await notes.list_slice(tenant, None, notes.Filter(source=source, search=search), window)
    return expanded.listing(Note, map(shown, found.rows), found)


class NotesController(Controller):
    path = "/subscribers/{subscriber_id:uuid}/notes"
    tags = ("Notes",)

    @get(opt=needs(Scope.READ_SUBSCRIBERS))
    async def index(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        expanded: Expanded,
        subscriber_id: FromPath[UUID],
        source: FromQuery[NoteSource | None] = None,
        search: FromQuery[str] = "",
        created_after: FromQuery[str | None] = None,
        created_before: FromQuery[str | None] = None,
        sort: FromQuery[Literal["asc", "desc"]] = "desc",
    ) -> Listing[Note]:
        """List a subscriber's notes. Every word of `search` must be in the subject or the content."""
        subscriber = await tenant.get(Subscriber, subscriber_id)
        wanted = notes.Filter(source=source, search=search, created_after=created_after, created_before=created_before)
        found = await notes.list_slice(tenant, subscriber, wanted, replace(window, descending=sort == "desc"))
        return expanded.listing(Note, map(shown, found.rows), found)

    @post(opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def create(
        self, tenant: CurrentTenant, expanded: Expanded, subscriber_id: FromPath[UUID], data: JSONBody[NewNote]
    ) -> Note:
        """Add a note."""
        subscriber = await tenant.get(Subscriber, subscriber_id)
        details, more = (
            NoteDetails(subject=data.subject or "", content=data.content),
            NoteFields(fields=data.metadata or {}),
        )
        return expanded(shown(await notes.create(tenant, subscriber, details, data.source, more)))

    @get("/{note_id:uuid}", opt=needs(Scope.READ_SUBSCRIBERS))
    async def show(
        self, tenant: CurrentTenant, expanded: Expanded, subscriber_id: FromPath[UUID], note_id: FromPath[UUID]
    ) -> Note:
        """Get a note."""
        return expanded(shown(await notes.get(tenant, subscriber_id, note_id)))

    @route("/{note_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def update(
        self,
        tenant: CurrentTenant,
        expanded: Expanded,
        subscriber_id: FromPath[UUID],
        note_id: FromPath[UUID],
        data: JSONBody[NoteChange],
    ) -> Note:
        """Change a note. `metadata` is merged."""
        note = await notes.get(tenant, subscriber_id, note_id, lock=True)
        more = NoteFields(fields=merged(note.fields, data.metadata, data.remove_metadata))
        await notes.update(tenant, note, NoteDetails.from_row(note, subject=data.subject, content=data.content), more)
        return expanded(shown(note))

    @delete("/{note_id:uuid}", opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def destroy(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], note_id: FromPath[UUID]) -> None:
        """Delete a note."""
        await notes.delete(tenant, await notes.get(tenant, subscriber_id, note_id))


def shown(note: audience.Note) -> Note:
    return Note(
        id=str(note.id),
        subscriber_id=str(note.subscriber_id),
        content=note.content,
        source=note.source,
        subject=note.subject or None,
        metadata=note.fields,
        created_at=note.created_at,
        updated_at=note.updated_at,
        author=note.author,
        edited_by=note.edited_by,
    )
