"""The pictures that the team uploads for its mail."""

from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.campaigns.templates import images
from app.core import pictures
from app.models.readers import Image
from app.web.access import needs
from app.web.dashboard import deletions
from app.web.request_context import AnyRequest, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class ImagesController(Controller):
    path = "/pictures"

    @get(opt=needs(Permission.VIEW_MAIL))
    async def index(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        page = await images.list_page(tenant, form.value("page"))
        urls = {image.id: images.get_url(tenant, image) for image in page.rows}
        return View("campaigns/pictures/index.html", page=page, urls=urls)

    @post(opt=needs(Permission.EDIT_MAIL) | {"takes_upload": True}, request_max_body_size=pictures.MAX_BYTES + 10_000)
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            image = await images.upload(tenant, form.file("file").file, form.read(images.ImageDetails))
            return View("campaigns/pictures/_uploaded.html", image=image, url=images.get_url(tenant, image))
        return View("campaigns/pictures/_errors.html", form=form)

    @delete("/{image_id:uuid}", status_code=200, opt=needs(Permission.EDIT_MAIL))
    async def destroy(self, request: AnyRequest, tenant: CurrentTenant, image_id: FromPath[UUID]) -> AnyResponse:
        image = await tenant.get(Image, image_id)
        if question := await deletions.ask_unless_confirmed(request, tenant, image):
            return question
        await images.delete(tenant, image)
        return Redirect(path_in(tenant, "pictures"), "The picture was deleted.")
