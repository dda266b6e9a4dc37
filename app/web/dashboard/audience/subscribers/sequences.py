"""Taking a subscriber out of a sequence, from their page."""

from uuid import UUID

from litestar import delete
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.automations import participants
from app.core.errors import Conflict
from app.core.text.words import quoted
from app.models.audience import Subscriber
from app.web.access import needs
from app.web.dashboard.audience.subscribers.consent import consent_context
from app.web.request_context import CurrentTenant
from app.web.responses import AnyResponse, View

_PATH = "/subscribers/{subscriber_id:uuid}/sequences/{sequence_id:uuid}"


@delete(_PATH, status_code=200, opt=needs(Permission.EDIT_AUDIENCE))
async def take_out_of_sequence(
    tenant: CurrentTenant, subscriber_id: FromPath[UUID], sequence_id: FromPath[UUID]
) -> AnyResponse:
    subscriber = await tenant.get(Subscriber, subscriber_id)
    try:
        sequence = await participants.take_out(tenant, subscriber, sequence_id)
        result = ("good", f"They were taken out of {quoted(sequence.name)}.")
    except Conflict as error:  # The page was stale, so it is shown afresh.
        result = ("warn", str(error))
    return View(
        "audience/subscribers/_sequences_changed.html",
        sequences=await participants.list_participations(tenant, subscriber),
        result=result,
        **await consent_context(tenant, subscriber),
    )
