"""The sample organization's import, export and picture. A worker runs the import and the export."""

import io

from PIL import Image, ImageDraw

from app.audience.bulk import bulk_jobs
from app.audience.subscribers.listing import Filter
from app.campaigns.templates import images
from app.imports.jobs import jobs
from app.imports.options import ImportOptions
from app.models.audience import Tag
from app.models.bulk import BulkAction
from app.models.handles import Tenant

_MARKET = """Email,Name,City,Brews
greta.holm@example.com,Greta Holm,Bristol,Filter
idris.bello@example.org,Idris Bello,Leeds,Espresso
june.park@example.net,June Park,Bristol,French press
otto.lang at example.com,Otto Lang,Leeds,Filter
"""
_ROASTS = ("#c8925a", "#b07440", "#965c30", "#7a4724", "#5c351c", "#3b2a20")


async def add_to(tenant: Tenant, cafes: Tag) -> None:
    # It waits at its preview, for whoever wants to try confirming it.
    await jobs.create(tenant, "autumn-market.csv", io.BytesIO(_MARKET.encode()), ImportOptions(tag="events"))
    export = bulk_jobs.BulkRequest(action=BulkAction.EXPORT)
    await bulk_jobs.start(tenant, export, bulk_jobs.Selection(everyone=True), Filter(tag=cafes.id))
    await images.upload(tenant, _draw_cups(), images.ImageDetails(alt="Six cups, from a light roast to a dark one"))


def _draw_cups() -> io.BytesIO:
    picture, file = Image.new("RGB", (1040, 240), "#f6f1ea"), io.BytesIO()
    drawing = ImageDraw.Draw(picture)
    for number, roast in enumerate(_ROASTS):
        left = 40 + 164 * number
        drawing.ellipse((left, 50, left + 140, 190), fill=roast, outline="#ffffff", width=14)
    picture.save(file, "PNG")
    file.seek(0)
    return file
