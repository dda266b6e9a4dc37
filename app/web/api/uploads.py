"""A file sent to the API: the body itself, or the part `file` of a multipart form."""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from litestar.datastructures import UploadFile
from litestar.enums import RequestEncodingType

from app.core.errors import Invalid
from app.web.request_context import AnyRequest


@asynccontextmanager
async def receive(request: AnyRequest) -> AsyncIterator[UploadFile]:
    if request.content_type[0] == RequestEncodingType.MULTI_PART:
        upload = await _from_form(request)
    else:
        upload = UploadFile("application/octet-stream", "")
        async for piece in request.stream():
            await upload.write(piece)
    try:
        yield upload
    finally:
        await upload.close()


async def digest(upload: UploadFile) -> str:
    await upload.seek(0)
    return (await asyncio.to_thread(hashlib.file_digest, upload.file, "sha256")).hexdigest()


async def _from_form(request: AnyRequest) -> UploadFile:
    try:
        form = await request.form()
    except (ValueError, LookupError):
        raise Invalid(**{"": "This multipart form cannot be read."}) from None
    # An ignored option could import people who left as active.
    upload = form.get("file")
    if set(form) != {"file"} or len(form.getall("file")) > 1 or not isinstance(upload, UploadFile):
        raise Invalid(file="Send one file, as the part `file`. Options go in the query.")
    return upload
