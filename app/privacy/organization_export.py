"""All of an organization's data as a ZIP, made as it is sent. A new table is included by default, and no secret is."""

import io
import zipfile
from collections.abc import AsyncIterator
from typing import Any

from sqlalchemy import Column, LargeBinary, Select, Table, Text, cast, func, literal, select

from app.audience.subscribers import export
from app.audience.subscribers.export import ExportFormat
from app.audience.subscribers.listing import Filter
from app.models.accounts import Member, User
from app.models.base import Base
from app.models.handles import Tenant
from app.models.readers import Image
from app.models.sending import OwnProvider
from app.providers import stored

# Work in progress and copies, which hold nothing of their own.
_LEFT_OUT = {
    "bulk_batches",
    "idempotency_keys",
    "import_batches",
    "import_chunks",
    "provider_batches",
    "mailbox_messages",
}
_SECRET = {"key_hash", "token_hash", "email_hash", "once_key", "ownership_token", "search", "variables"}


class _Pipe(io.RawIOBase):
    def __init__(self) -> None:
        self.written = bytearray()

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.written += data
        return len(data)

    def drain(self) -> bytes:
        taken, self.written = bytes(self.written), bytearray()
        return taken


async def stream(tenant: Tenant) -> AsyncIterator[bytes]:
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        async for name, chunks in _files(tenant):
            with archive.open(name, "w", force_zip64=True) as file:
                async for chunk in chunks:
                    file.write(chunk)
                    yield pipe.drain()
    yield pipe.drain()


async def _files(tenant: Tenant) -> AsyncIterator[tuple[str, AsyncIterator[bytes]]]:
    own = tenant.organization.id
    yield "subscribers.csv", export.stream(tenant, Filter(), ExportFormat.CSV)
    for name, table in Base.metadata.tables.items():
        key = table.c.get("id" if name == "organizations" else "organization_id")
        if key is not None and name not in _LEFT_OUT:
            more = await _list_provider_values(tenant) if name == OwnProvider.__tablename__ else []
            yield f"tables/{name}.jsonl", _lines(tenant, select(*_plain_columns(table), *more).where(key == own))
    team = select(User.id, User.email, User.name).join(Member).where(Member.organization_id == own)
    yield "tables/users.jsonl", _lines(tenant, team)
    for image in await tenant.list_rows(Image):
        yield f"pictures/{image.id}.{image.media_type.removeprefix('image/')}", _content(tenant, image)


def _plain_columns(table: Table) -> list[Column[Any]]:
    """The columns to export. Whatever is stored as bytes is encrypted or is a file, and is left out."""
    return [each for each in table.c if not isinstance(each.type, LargeBinary) and each.name not in _SECRET]


async def _list_provider_values(tenant: Tenant) -> list[Any]:
    """The parts of the provider's encrypted configuration that are no secret, as columns."""
    own = await tenant.find(OwnProvider)
    values = stored.get_plain_values(tenant.settings.keys, own) if own else {}
    return [literal(value).label(name) for name, value in values.items() if name not in OwnProvider.__table__.c]


async def _lines(tenant: Tenant, query: Select[*tuple[Any, ...]]) -> AsyncIterator[bytes]:
    rows = select(cast(func.row_to_json(query.subquery().table_valued()), Text))
    async for part in (await tenant.db.stream_scalars(rows)).partitions(1_000):
        yield "".join(f"{line}\n" for line in part).encode()


async def _content(tenant: Tenant, image: Image) -> AsyncIterator[bytes]:
    yield (await tenant.db.scalars(select(Image.content).filter_by(id=image.id))).one()
