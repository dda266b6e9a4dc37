"""Custom events, which start sequences."""

from typing import Annotated
from uuid import UUID

from litestar import post
from litestar.params import JSONBody
from msgspec import Struct

from app.accounts.permissions import Scope
from app.audience.subscribers import subscribers
from app.automations import runs
from app.core.errors import Invalid, NotFound
from app.core.inputs import Input
from app.core.text import addresses
from app.models.audience import Subscriber
from app.web.access import needs
from app.web.api.bodies import CreateBody
from app.web.request_context import CurrentTenant


class Address(Input):
    email: Annotated[str, addresses.normalise]


class NewEvent(CreateBody[runs.CustomEvent]):
    email: Annotated[str | None, Address.limits()["email"]] = None
    subscriber_id: UUID | None = None


class PostedEvent(Struct):
    id: str
    name: str
    subscriber_id: str
    started_sequences: list[str]


@post(
    "/events",
    status_code=202,
    tags=["Sequences"],
    opt=needs(Scope.WRITE_SUBSCRIBERS, "It is no change to the set-up, and is kept as an event."),
)
async def post_event(tenant: CurrentTenant, data: JSONBody[NewEvent]) -> PostedEvent:
    """Post a custom event. It starts the sequences that wait for its `name`, for an active subscriber."""
    given = data.to_input()
    if (data.email is None) == (data.subscriber_id is None):
        raise Invalid(email="Give either email or subscriber_id.")
    if data.subscriber_id:
        subscriber: Subscriber | None = await tenant.get(Subscriber, data.subscriber_id)
    else:
        subscriber = await subscribers.find_by_email(tenant, Address(email=data.email or "").email)
    if not subscriber:
        raise NotFound("No subscriber has this address. Add them first.")
    event, started = await runs.post_event(tenant, subscriber, given)
    return PostedEvent(str(event.id), given.name, str(subscriber.id), [str(sequence.id) for sequence in started])
