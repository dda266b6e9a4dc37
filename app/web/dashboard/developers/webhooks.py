"""Webhook endpoints, each with its log and its secret."""

from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.events import WEBHOOK_EVENTS
from app.models.webhooks import Endpoint
from app.web.access import needs
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in
from app.webhooks import deliveries, endpoints
from app.webhooks.endpoints import EndpointDetails


class WebhooksController(Controller):
    path = "/webhooks"
    opt = needs(Permission.MANAGE_INTEGRATIONS)

    @get()
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        return View("developers/webhooks/index.html", endpoints=await endpoints.list_endpoints(tenant))

    @get("/new")
    async def new(self) -> AnyResponse:
        return _render_form(Form())

    @post()
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            endpoint, secret = await endpoints.create(tenant, form.read(EndpointDetails, is_active=True))
            return _render_form(form, endpoint, secret)
        return _render_form(form)

    @get("/{endpoint_id:uuid}")
    async def show(self, tenant: CurrentTenant, form: SubmittedForm, endpoint_id: FromPath[UUID]) -> AnyResponse:
        endpoint = await tenant.get(Endpoint, endpoint_id)
        wanted = form.read(deliveries.Filter, endpoint_id=endpoint.id)
        page = await deliveries.list_page(tenant, wanted, form.value("page"))
        return View("developers/webhooks/show.html", fragment="_log.html", endpoint=endpoint, page=page, form=form)

    @get("/{endpoint_id:uuid}/edit")
    async def edit(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> AnyResponse:
        endpoint = await tenant.get(Endpoint, endpoint_id)
        return _render_form(Form.from_row(EndpointDetails, endpoint), endpoint)

    @post("/{endpoint_id:uuid}")
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, endpoint_id: FromPath[UUID]) -> AnyResponse:
        endpoint = await tenant.get(Endpoint, endpoint_id, lock=True)
        with form:
            form.merge(Form.from_row(EndpointDetails, endpoint))
            await endpoints.update(tenant, endpoint, form.read(EndpointDetails))
            return Redirect(path_in(tenant, "webhooks", endpoint.id), "Saved.")
        return _render_form(form, endpoint)

    @post("/{endpoint_id:uuid}/activation")
    async def switch_on(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> AnyResponse:
        endpoint = await tenant.get(Endpoint, endpoint_id, lock=True)
        await endpoints.update(tenant, endpoint, EndpointDetails.from_row(endpoint, is_active=True))
        return Redirect(path_in(tenant, "webhooks", endpoint.id), "The endpoint is on again.")

    @post("/{endpoint_id:uuid}/secret")
    async def rotate(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> AnyResponse:
        secret = endpoints.rotate_secret(tenant, await tenant.get(Endpoint, endpoint_id, lock=True))
        return View("developers/webhooks/_secret.html", secret=secret)

    @delete("/{endpoint_id:uuid}", status_code=200)
    async def destroy(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> AnyResponse:
        await endpoints.delete(tenant, await tenant.get(Endpoint, endpoint_id))
        return Redirect(path_in(tenant, "webhooks"), "The endpoint was deleted.")


def _render_form(form: Form, endpoint: Endpoint | None = None, secret: str = "") -> View:
    return View(
        "developers/webhooks/edit.html",
        fragment="_form.html",
        form=form,
        endpoint=endpoint,
        secret=secret,
        events=WEBHOOK_EVENTS,
    )
