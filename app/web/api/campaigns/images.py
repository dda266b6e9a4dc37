"""Pictures for use in mail."""

from datetime import datetime
from typing import Annotated, TypeAlias
from uuid import UUID

from litestar import Controller, delete, post
from litestar.params import FromPath, FromQuery

from app.accounts.permissions import Scope
from app.campaigns.templates import images
from app.core import pictures
from app.models import readers
from app.web.access import needs
from app.web.api.resources import Resource
from app.web.request_context import AnyRequest, CurrentTenant

AltText: TypeAlias = Annotated[FromQuery[str], images.ImageDetails.limits()["alt"]]


class Image(Resource):
    id: str
    url: str
    alt: str
    width: int
    height: int
    created_at: datetime


class ImagesController(Controller):
    path = "/images"
    tags = ("Templates",)

    @post(opt=needs(Scope.WRITE_TEMPLATES) | {"takes_upload": True}, request_max_body_size=pictures.MAX_BYTES + 10_000)
    async def create(self, request: AnyRequest, tenant: CurrentTenant, alt: AltText) -> Image:
        """Upload a picture for mail. The body is the file, or a multipart form with it as `file`."""
        upload = request.scope["state"]["upload"]
        await upload.seek(0)
        image = await images.upload(tenant, upload.file, images.ImageDetails(alt=alt))
        return Image.from_row(image, url=images.get_url(tenant, image))

    @delete("/{image_id:uuid}", opt=needs(Scope.WRITE_TEMPLATES))
    async def destroy(self, tenant: CurrentTenant, image_id: FromPath[UUID]) -> None:
        """Delete a picture. It also disappears from mail that was already sent."""
        await images.delete(tenant, await tenant.get(readers.Image, image_id))
