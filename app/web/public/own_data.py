"""A reader's own data: asking for a fresh link, and with it editing, moving, exporting or erasing."""

import json

from litestar import Controller, MediaType, Response, post, route
from litestar.params import FromPath

from app.audience.consent import undoing
from app.audience.preferences.preferences import Reader
from app.core.errors import Forbidden
from app.mail.links.links import ReaderLink
from app.models.handles import Source
from app.models.segments import FieldDefinition, ReaderAccess
from app.privacy import erasure, person_export
from app.readers import address_changes, mails, own_data
from app.readers.own_data import Address, Names
from app.web.access import Access, needs
from app.web.forms import typed_fields
from app.web.forms.forms import Form
from app.web.public.reader_pages import ReaderSite, act_as, load_reader, load_site
from app.web.request_context import Current, RequestContext, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View


class LinkRequestController(Controller):
    path = "/r/{org:str}"
    opt = needs(Access.BY_LINK)

    @route(http_method=["GET", "HEAD"])
    async def new(self, current: Current, form: SubmittedForm, org: FromPath[str]) -> AnyResponse:
        return await (await load_site(current, org)).view("link_request", form=Form(), done=form.value("done"))

    @post()
    async def create(self, current: Current, form: SubmittedForm, org: FromPath[str]) -> AnyResponse:
        site = await load_site(current, org)
        with form:
            await own_data.mail_link(site.tenant, form.read(Address), site.language)
            return Redirect(f"/r/{org}?done=mailed")
        return await site.view("link_request", form=form, done="")


class OwnDataController(Controller):
    path = "/p/{token:str}"
    opt = needs(Access.BY_LINK)

    @route("/data", http_method=["GET", "HEAD"])
    async def show(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        return await _render_data(*await load_reader(current, token), token, done=form.value("done"))

    @post("/data")
    async def update(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        site, reader = await load_reader(current, token)
        stored = reader.require_verified().fields
        editable = await own_data.list_fields(site.tenant, ReaderAccess.EDITABLE)
        with form:
            form.merge(_build_details_form(reader, editable, typed_fields.get_notation(form, site.language)))
            values = typed_fields.read_from_reader(form, editable, stored, site.language)
            await own_data.update(reader, form.read(Names), values)
            return Redirect(f"/p/{token}/data?done=saved")
        return await _render_data(site, reader, token, details=form)

    @post("/address")
    async def move(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        site, reader = await load_reader(current, token)
        reader.require_verified()
        with form:
            await address_changes.request(reader, form.read(Address), site.language)
            return Redirect(f"/p/{token}/data?done=moving")
        return await _render_data(site, reader, token, move=form)

    @post("/export")
    async def export(self, current: Current, token: FromPath[str]) -> AnyResponse:
        _, reader = await load_reader(current, token)
        return json_file(await person_export.export(reader.tenant, reader.require_verified().email), "my-data.json")

    @route("/erasure", http_method=["GET", "HEAD"])
    async def confirm_erasure(self, current: Current, token: FromPath[str]) -> AnyResponse:
        site, reader = await load_reader(current, token)
        return await site.view("erasure", email=_get_erasable_address(reader), token=token)

    @post("/erasure")
    async def erase(self, current: Current, token: FromPath[str]) -> AnyResponse:
        site, reader = await load_reader(current, token)
        await erasure.erase(site.tenant, _get_erasable_address(reader))
        return await site.view("erased")


class NewAddressController(Controller):
    path = "/a/{token:str}"
    opt = needs(Access.BY_LINK)

    @route(http_method=["GET", "HEAD"])
    async def show(self, current: Current, token: FromPath[str]) -> AnyResponse:
        return await _render_address_change(current, token, Form())

    @post()
    async def confirm(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        with form:
            await address_changes.confirm(await _get_address_change(current, token))
        return await _render_address_change(current, token, form)

    @post("/unsubscription")
    async def unsubscribe_old_address(self, current: Current, form: SubmittedForm, token: FromPath[str]) -> AnyResponse:
        with form:
            await address_changes.unsubscribe_old_address(await _get_address_change(current, token))
            return Redirect(f"/a/{token}")
        return await _render_address_change(current, token, form)


def json_file(content: object, filename: str) -> AnyResponse:
    headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
    body = json.dumps(content, indent=2, ensure_ascii=False).encode()
    return Response(body, status_code=200, media_type=MediaType.JSON, headers=headers)


async def _get_address_change(current: RequestContext, token: str) -> address_changes.AddressChange:
    return await address_changes.get_by_token(act_as(current, Source.PREFERENCE_CENTER), token)


async def _render_address_change(current: RequestContext, token: str, form: Form) -> View:
    move = await _get_address_change(current, token)
    # The link was mailed to the new address, so it leads on to the preferences of whoever has that.
    holder = move.subscriber if move.is_done else move.other
    own_link = ReaderLink(holder.id, holder.id).token(move.tenant.settings) if holder else None
    site = ReaderSite.for_request(current, move.tenant, move.subscriber.locale)
    return await site.view("new_address", move=move, token=token, own_link=own_link, form=form)


def _get_erasable_address(reader: Reader) -> str:
    """The reader's address, if their link allows them to erase it."""
    subscriber = reader.require_verified()
    if not reader.fresh or not reader.fresh.may_erase:
        raise Forbidden(undoing.NEEDS_OWN_LINK)
    return subscriber.email


def _build_details_form(reader: Reader, editable: list[FieldDefinition], language: str) -> Form:
    subscriber = reader.require_verified()
    return Form.from_row(Names, subscriber, **typed_fields.to_inputs(editable, subscriber.fields, language))


async def _render_data(
    site: ReaderSite, reader: Reader, token: str, done: str = "", details: Form | None = None, move: Form | None = None
) -> View:
    subscriber = reader.require_verified()
    if done == "moving" and not await address_changes.is_pending(reader):  # The page may be reloaded afterwards.
        done = ""
    editable = await own_data.list_fields(site.tenant, ReaderAccess.EDITABLE)
    return await site.view(
        "data",
        reader=reader,
        token=token,
        done=done,
        is_put_off=done == "moving" and await mails.is_deferred(site.tenant, subscriber, mails.NEW_ADDRESS),
        editable=editable,
        visible=await own_data.list_fields(site.tenant, ReaderAccess.VISIBLE),
        form=details or move,
        details=details or _build_details_form(reader, editable, site.language),
        move=move or Form(),
    )
