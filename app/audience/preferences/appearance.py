"""The look and the texts of an organization's pages for readers."""

import asyncio
from typing import IO, Annotated

from app import events
from app.core import colours, pictures
from app.core.errors import Invalid
from app.core.inputs import BadValue, Input, line, one_of, text
from app.mail.rendering.layouts import Brand
from app.models.handles import Tenant
from app.models.readers import ArchiveMode, Image, ReaderSettings

_LOGO_BOX = (560, 144)


class Appearance(Input):
    colour: Annotated[str, colours.validate] = colours.DEFAULT
    title: Annotated[str, line(100)] = ""
    introduction: Annotated[str, text(1_000)] = ""
    farewell: Annotated[str, text(1_000)] = ""
    takes_proposals: bool = False
    archive: Annotated[ArchiveMode, one_of(ArchiveMode)] = ArchiveMode.OFF


async def get_settings(tenant: Tenant) -> ReaderSettings:
    """The stored settings, or else the defaults."""
    return await tenant.find(ReaderSettings) or ReaderSettings(**vars(Appearance()))


async def get_brand(tenant: Tenant) -> Brand:
    settings = await get_settings(tenant)
    if not settings.logo_id:
        return Brand(settings.colour)
    logo = await tenant.get(Image, settings.logo_id)
    shrink = min(1, _LOGO_BOX[0] / 2 / logo.width, _LOGO_BOX[1] / 2 / logo.height)
    return Brand(settings.colour, f"{tenant.settings.base_url}/i/{logo.id}", max(1, round(logo.width * shrink)))


async def update(tenant: Tenant, details: Appearance) -> None:
    if changes := details.apply_to(await _get_for_update(tenant)):
        events.audit(tenant, "organization.appearance_changed", tenant.organization, **changes)


async def set_logo(tenant: Tenant, file: IO[bytes] | None) -> None:
    try:
        picture = await asyncio.to_thread(pictures.resize, file, _LOGO_BOX) if file else None
    except BadValue as error:
        raise Invalid(logo=str(error)) from None
    # The old one stays among the pictures, as mail that was sent still shows it.
    settings = await _get_for_update(tenant)
    settings.logo_id = (await tenant.add(Image(alt="Logo", **vars(picture)))).id if picture else None
    events.audit(
        tenant, "organization.appearance_changed", tenant.organization, logo="replaced" if picture else "removed"
    )


async def _get_for_update(tenant: Tenant) -> ReaderSettings:
    await tenant.lock_organization()
    return await tenant.add(await get_settings(tenant))
