"""Notes on subscribers."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal, TypeAlias
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import UNSET, UnsetType

from app.accounts.permissions import Scope
from app.audience.subscribers import notes
from app.audience.subscribers.notes import NoteDetails, NoteFields
from app.models import audience
from app.models.audience import NoteSource, Subscriber
from app.web.access import needs
from app.web.api.audience.subscribers import merge_metadata
from app.web.api.bodies import CreateBody, UpdateBody
from app.web.api.parameters import CurrentWindow, Search
from app.web.api.resources import Expandable, Listing
from app.web.request_context import CurrentTenant

Metadata: TypeAlias = Annotated[dict[str, Any] | None, NoteFields.limits()["fields"]]


class Note(Expandable):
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


class NewNote(CreateBody[NoteDetails]):
    source: NoteSource = NoteSource.API
    metadata: Metadata = None


class NoteChange(UpdateBody[NoteDetails]):
    metadata: Metadata = None
    remove_metadata: list[str] | None = None


@get("/notes", opt=needs(Scope.READ_SUBSCRIBERS), tags=["Notes"])
async def search_notes(
    tenant: CurrentTenant, window: CurrentWindow, source: FromQuery[NoteSource | None] = None, search: Search = ""
) -> Listing[Note]:
    """Search all notes. Every word of `search` must be in the subject or the content."""
    found = await notes.list_slice(tenant, None, notes.Filter(source=source, search=search), window)
    return Listing([_serialize(row) for row in found.rows], found.total, found.cursor)


class NotesController(Controller):
    path = "/subscribers/{subscriber_id:uuid}/notes"
    tags = ("Notes",)

    @get(opt=needs(Scope.READ_SUBSCRIBERS))
    async def index(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        subscriber_id: FromPath[UUID],
        source: FromQuery[NoteSource | None] = None,
        search: Search = "",
        created_after: FromQuery[str | None] = None,
        created_before: FromQuery[str | None] = None,
        sort: FromQuery[Literal["asc", "desc"]] = "desc",
    ) -> Listing[Note]:
        """List a subscriber's notes. Every word of `search` must be in the subject or the content."""
        subscriber = await tenant.get(Subscriber, subscriber_id)
        wanted = notes.Filter(source=source, search=search, created_after=created_after, created_before=created_before)
        found = await notes.list_slice(tenant, subscriber, wanted, replace(window, descending=sort == "desc"))
        return Listing([_serialize(row) for row in found.rows], found.total, found.cursor)

    @post(opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def create(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], data: JSONBody[NewNote]) -> Note:
        """Add a note."""
        subscriber = await tenant.get(Subscriber, subscriber_id)
        details, metadata = data.to_input(), NoteFields(fields=data.metadata or {})
        return _serialize(await notes.create(tenant, subscriber, details, data.source, metadata))

    @get("/{note_id:uuid}", opt=needs(Scope.READ_SUBSCRIBERS))
    async def show(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], note_id: FromPath[UUID]) -> Note:
        """Get a note."""
        return _serialize(await notes.get(tenant, subscriber_id, note_id))

    @route("/{note_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def update(
        self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], note_id: FromPath[UUID], data: JSONBody[NoteChange]
    ) -> Note:
        """Change a note. `metadata` is merged."""
        note = await notes.get(tenant, subscriber_id, note_id, lock=True)
        metadata = NoteFields(fields=merge_metadata(note.fields, data.metadata, data.remove_metadata))
        await notes.update(tenant, note, data.to_input(base=note), metadata)
        return _serialize(note)

    @delete("/{note_id:uuid}", opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def destroy(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], note_id: FromPath[UUID]) -> None:
        """Delete a note."""
        await notes.delete(tenant, await notes.get(tenant, subscriber_id, note_id))


def _serialize(note: audience.Note) -> Note:
    return Note.from_row(note, subject=note.subject or None, metadata=note.fields)
