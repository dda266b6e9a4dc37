"""The sample organization's trigger, receipts, API key and webhook log."""

from dataclasses import replace
from datetime import timedelta

from sqlalchemy import select

from app.accounts import api_keys
from app.accounts.permissions import Scope
from app.audience.subscribers import subscribers
from app.automations import trigger_runner, triggers
from app.campaigns.templates import single_mail, templates
from app.campaigns.templates.templates import TemplateDetails
from app.core import clock
from app.events import EventType
from app.models.audience import Tag
from app.models.events import Event
from app.models.handles import Actor, Source, Tenant
from app.models.mail import Category
from app.models.webhooks import Delivery
from app.webhooks import deliveries, endpoints, retries
from app.webhooks.http_client import Result

_WELCOME = TemplateDetails(
    name="Welcome",
    subject="Welcome to Fernhill",
    body="# Welcome, {{ first_name }}\n\nThank you for joining us. The next journal comes early next month.\n",
)
_RECEIPT = TemplateDetails(
    name="Order receipt",
    subject="Your order {{ order }}",
    body="# Thank you, {{ first_name }}\n\nWe roast **{{ order }}** tomorrow. The total is CHF {{ total }}.\n",
    category=Category.TRANSACTIONAL,
    variables_schema={
        "type": "object",
        "properties": {"order": {"type": "string", "examples": ["F-1042"]}, "total": {"type": "string"}},
        "required": ["order", "total"],
    },
)
_CUSTOMERS = (("Nora", "Keller"), ("Tomas", "Novak"), ("Imani", "Okafor"), ("Luis", "Ferrer"))


async def add_to(tenant: Tenant, journal: Tag) -> None:
    scopes = [Scope.READ_SUBSCRIBERS, Scope.WRITE_SUBSCRIBERS, Scope.SEND_EMAILS]
    key = api_keys.KeyDetails(name="Web shop", scopes=scopes, may_undo_opt_outs=False)
    await api_keys.create(tenant, key, api_keys.KeyRights())
    welcome, receipt = await templates.create(tenant, _WELCOME), await templates.create(tenant, _RECEIPT)
    on_joining = triggers.TriggerDetails(
        name="Welcome to the journal", event_type=EventType.TAG_SUBSCRIBED, template_id=welcome.id, tag_id=journal.id
    )
    await triggers.create(tenant, on_joining)
    endpoint, _ = await endpoints.create(
        tenant,
        endpoints.EndpointDetails(
            url="https://shop.example/hooks/postwren",
            description="Web shop (made up, and so switched off)",
            events=[EventType.SUBSCRIBER_CREATED, EventType.TAG_SUBSCRIBED],
        ),
    )
    shop = replace(tenant, actor=Actor(Source.API, "API key “Web shop”"))
    for number, (first, last) in enumerate(_CUSTOMERS):
        email = f"{first}.{last}.shop@example.com".lower()
        details = subscribers.SubscriberDetails(email=email, first_name=first, last_name=last, fields={})
        await subscribers.create(shop, details, [journal.id])
        order = {"order": f"F-{1042 + number}", "total": f"{18 + 7 * number}.50"}
        await single_mail.send(shop, single_mail.MailRequest(template_slug=receipt.slug, to=email, variables=order))

    # Dispatched here with made-up answers, so that no worker ever calls the address.
    pending = list(await tenant.db.scalars(select(Event).where(Event.is_pending)))
    for listener in (deliveries.handle_events, trigger_runner.handle_events):
        await listener(tenant, [event.id for event in pending])
    for event in pending:
        event.is_pending = False
    for number, delivery in enumerate(await tenant.db.scalars(select(Delivery))):
        delivery.created_at = clock.now() - timedelta(minutes=7 * number)
        answer = Result(40 + 9 * number, 200, '{"ok": true}') if number else Result(212, 500, "", "It answered 500.")
        await retries.record(tenant, endpoint, delivery, answer)
    await endpoints.update(tenant, endpoint, endpoints.EndpointDetails.from_row(endpoint, is_active=False))
