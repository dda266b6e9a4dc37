"""The look and the texts of an organization's pages for readers."""

import asyncio
from typing import IO, Annotated

from sqlalchemy import delete, select

from app import events
from app.core import colours, pictures
from app.core.errors import Invalid
from app.core.inputs import BadValue, Input, line, one_of, text
from app.models.handles import Tenant
from app.models.readers import ArchiveMode, Image, ReaderSettings

_LOGO_BOX = (560, 144)


class Appearance(Input):
    colour: Annotated[str, colours.rule] = colours.DEFAULT
    title: Annotated[str, line(100)] = ""
    introduction: Annotated[str, text(1_000)] = ""
    farewell: Annotated[str, text(1_000)] = ""
    takes_proposals: bool = False
    archive: Annotated[ArchiveMode, one_of(ArchiveMode)] = ArchiveMode.OFF


async def of(tenant: Tenant) -> ReaderSettings:
    return await tenant.db.scalar(select(ReaderSettings)) or ReaderSettings(**vars(Appearance()))


async def change(tenant: Tenant, details: Appearance) -> None:
    if changes := details.apply_to(await _stored(tenant)):
        events.audit(tenant, "organization.appearance_changed", tenant.organization, fields=list(changes))


async def set_logo(tenant: Tenant, file: IO[bytes] | None) -> None:
    try:
        picture = await asyncio.to_thread(pictures.fitted, file, _LOGO_BOX) if file else None
    except BadValue as error:
        raise Invalid(logo=str(error)) from None
    settings = await _stored(tenant)
    old, settings.logo_id = settings.logo_id, (await tenant.add(Image(**vars(picture)))).id if picture else None
    await tenant.db.execute(delete(Image).filter_by(id=old))
    events.audit(tenant, "organization.appearance_changed", tenant.organization, fields=["logo"])


async def _stored(tenant: Tenant) -> ReaderSettings:
    await tenant.lock_organization()
    return await tenant.add(await of(tenant))
