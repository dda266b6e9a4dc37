"""The team's notes on a subscriber, and the search through all notes."""

from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.subscribers import notes
from app.audience.subscribers.notes import NoteDetails
from app.models.audience import Subscriber
from app.web.access import needs
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, View


@get("/notes", opt=needs(Permission.VIEW_AUDIENCE))
async def search_notes(tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
    page, about = await notes.list_page(tenant, form.read(notes.Filter), form.value("page"))
    return View("audience/notes/index.html", fragment="_list.html", form=form, page=page, about=about)


class NotesController(Controller):
    path = "/subscribers/{subscriber_id:uuid}/notes"

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm, subscriber_id: FromPath[UUID]) -> AnyResponse:
        subscriber = await tenant.get(Subscriber, subscriber_id)
        with form:
            note = await notes.create(tenant, subscriber, form.read(NoteDetails))
            return View("audience/notes/_added.html", subscriber=subscriber, note=note, form=Form())
        return View("audience/notes/_new.html", subscriber=subscriber, form=form)

    @get("/{note_id:uuid}", opt=needs(Permission.VIEW_AUDIENCE))
    async def show(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], note_id: FromPath[UUID]) -> AnyResponse:
        return View("audience/notes/_note.html", note=await notes.get(tenant, subscriber_id, note_id), has_focus=True)

    @get("/{note_id:uuid}/edit", opt=needs(Permission.EDIT_AUDIENCE))
    async def edit(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], note_id: FromPath[UUID]) -> AnyResponse:
        note = await notes.get(tenant, subscriber_id, note_id)
        return View("audience/notes/_edit.html", note=note, form=Form.from_row(NoteDetails, note))

    @post("/{note_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def update(
        self, tenant: CurrentTenant, form: SubmittedForm, subscriber_id: FromPath[UUID], note_id: FromPath[UUID]
    ) -> AnyResponse:
        note = await notes.get(tenant, subscriber_id, note_id, lock=True)
        with form:
            form.merge(Form.from_row(NoteDetails, note))
            await notes.update(tenant, note, form.read(NoteDetails))
            return View("audience/notes/_note.html", note=note, has_focus=True)
        return View("audience/notes/_edit.html", note=note, form=form)

    @delete("/{note_id:uuid}", status_code=200, opt=needs(Permission.EDIT_AUDIENCE))
    async def destroy(
        self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], note_id: FromPath[UUID]
    ) -> AnyResponse:
        await notes.delete(tenant, await notes.get(tenant, subscriber_id, note_id))
        return View("components/_nothing.html", toast="The note was deleted.")
