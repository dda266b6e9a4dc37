"""Segments."""

from datetime import datetime
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody

from app.accounts.permissions import Scope
from app.audience.segments import segments
from app.audience.segments.rules import Rules
from app.audience.segments.segments import SegmentName
from app.models import segments as tables
from app.web.access import needs
from app.web.api.bodies import CreateBody, UpdateBody
from app.web.api.parameters import CurrentWindow
from app.web.api.resources import Listing, Resource
from app.web.request_context import CurrentTenant


class Segment(Resource):
    id: str
    name: str
    rules: Rules
    created_at: datetime
    updated_at: datetime


class NewSegment(CreateBody[SegmentName]):
    rules: Rules


class SegmentChange(UpdateBody[SegmentName]):
    rules: Rules | None = None


class SegmentsController(Controller):
    path = "/segments"
    tags = ("Segments",)

    @get(opt=needs(Scope.READ_SUBSCRIBERS))
    async def index(self, tenant: CurrentTenant, window: CurrentWindow) -> Listing[Segment]:
        """List segments. `GET /subscribers?segment=ID` lists and counts who is in one."""
        found = await segments.list_slice(tenant, window)
        return Listing([_serialize(row) for row in found.rows], found.total, found.cursor)

    @post(opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewSegment]) -> Segment:
        """Create a segment."""
        return _serialize(await segments.create(tenant, data.to_input(), data.rules))

    @get("/{segment_id:uuid}", opt=needs(Scope.READ_SUBSCRIBERS))
    async def show(self, tenant: CurrentTenant, segment_id: FromPath[UUID]) -> Segment:
        """Get a segment."""
        return _serialize(await tenant.get(tables.Segment, segment_id))

    @route("/{segment_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def update(self, tenant: CurrentTenant, segment_id: FromPath[UUID], data: JSONBody[SegmentChange]) -> Segment:
        """Change a segment. A campaign that has started keeps the rules that it started with."""
        segment = await tenant.get(tables.Segment, segment_id, lock=True)
        rules = data.rules or Rules.from_json(segment.rules)
        await segments.update(tenant, segment, data.to_input(base=segment), rules)
        return _serialize(segment)

    @delete("/{segment_id:uuid}", opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def destroy(self, tenant: CurrentTenant, segment_id: FromPath[UUID]) -> None:
        """Delete a segment. Refused while a draft uses it."""
        await segments.delete(tenant, await tenant.get(tables.Segment, segment_id))


def _serialize(row: tables.Segment) -> Segment:
    return Segment.from_row(row, rules=Rules.from_json(row.rules))
