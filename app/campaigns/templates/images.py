"""Pictures for mail. Anyone who has a picture's address can load it."""

import asyncio
import re
from typing import IO, Annotated
from uuid import UUID

from sqlalchemy import func, select

from app import events
from app.core import pictures
from app.core.db.paging import Page, fetch_page
from app.core.errors import Invalid
from app.core.inputs import BadValue, Input, line
from app.mail.rendering import layouts
from app.models.handles import Tenant
from app.models.readers import Image

# Twice the width at which it is shown, for sharp screens.
_MAX_SIZE = (2 * layouts.TEXT_WIDTH, 4_000)
_MAX_TOTAL_BYTES = 1024**3


class ImageDetails(Input):
    alt: Annotated[str, line(300, required=True)]


async def list_page(tenant: Tenant, cursor: str | None) -> Page[Image]:
    return await fetch_page(tenant.db, select(Image), cursor, size=24)


async def upload(tenant: Tenant, file: IO[bytes], description: ImageDetails) -> Image:
    try:
        picture = await asyncio.to_thread(pictures.resize, file, _MAX_SIZE)
    except BadValue as error:
        raise Invalid(file=str(error)) from None
    if (await tenant.db.scalar(select(func.sum(func.octet_length(Image.content)))) or 0) > _MAX_TOTAL_BYTES:
        raise Invalid(file="Your pictures have filled their 1 GB. Delete some under Campaigns → Pictures.")
    image = await tenant.add(Image(alt=description.alt, **vars(picture)))
    events.audit(tenant, "image.uploaded", image, alt=image.alt)
    return image


async def delete(tenant: Tenant, image: Image) -> None:
    events.audit(tenant, "image.deleted", image, alt=image.alt)
    await tenant.db.delete(image)


async def count_missing(tenant: Tenant, html: str) -> int:
    """Counts the uploaded pictures in this HTML that have since been deleted."""
    address = re.escape(tenant.settings.base_url) + r"/i/([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})"
    shown = set(map(UUID, re.findall(address, html)))
    # An address works whoever uploaded the picture, as when a sandbox shows its organization's.
    stored = await tenant.across_tenants().db.scalars(select(Image.id).where(Image.id.in_(shown)))
    return len(shown - set(stored))


def get_url(tenant: Tenant, image: Image) -> str:
    return f"{tenant.settings.base_url}/i/{image.id}?width={image.width}"
