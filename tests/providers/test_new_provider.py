"""A provider that is one module and one line in the registry, as CONTRIBUTING.md describes, works everywhere."""

import hmac
import json

import pytest

from app.asgi import create_app
from app.core.config import setting_values
from app.core.config.settings import ProviderSetting
from app.core.errors import NotSignedIn
from app.delivery.engine.engine import Engine
from app.mail.bounces import replies
from app.mail.bounces.reports import Report
from app.providers import registry
from app.providers.base import Connection, Provider
from app.providers.callbacks import FeedbackEvent
from app.providers.fields import Field
from app.providers.http import HttpClient
from app.providers.results import Accepted, Refused
from tests.doubles.http import HttpDouble
from tests.doubles.resend import error
from tests.support.site import Site
from tests.support.waiting import until

API_BASE = ProviderSetting("PIGEON_API_BASE", setting_values.origin, "an address with no path")


class Pigeon(Provider):
    kind, label = "pigeon", "Pigeon"
    environment = (
        ProviderSetting("PIGEON_API_KEY", str, "a key", "api_key", selects_provider=True),
        ProviderSetting("PIGEON_WEBHOOK_TOKEN", str, "a token", "webhook_token"),
        API_BASE,
    )
    form = (
        [Field("api_key", "API key", "password", if_empty="Enter your API key.")],
        [Field("webhook_token", "Webhook token", "password", callback_label="Address for Pigeon’s webhook")],
    )

    def connection(self):
        headers = {"Authorization": f"Bearer {self.config['api_key']}"}
        return PigeonConnection(self.label, API_BASE.get(self.settings), headers)

    async def parse_callback(self, headers, body):
        if not hmac.compare_digest(headers.get("x-token", "").encode(), self.config["webhook_token"].encode()):
            raise NotSignedIn("The token does not match.")
        return [
            FeedbackEvent(
                Report(replies.classify(each["reply"]), each["reply"]), json.dumps(each), each["token"], each.get("id")
            )
            for each in json.loads(body)
        ]


class PigeonConnection(HttpClient, Connection):
    async def send(self, mails, key):
        response = await self.request("POST", "/send", mails)
        if response.status_code == 422:
            return [Refused("Pigeon refused this mail.")] * len(mails)
        if not response.is_success:
            raise self.to_error(response)
        return [Accepted()] * len(mails)


class PigeonDouble(HttpDouble):
    @property
    def sent(self):
        return sorted((mail for call in self.calls for mail in call.json), key=lambda mail: mail["to"])

    async def answer(self, call):
        return 200 if call.headers["authorization"] == "Bearer key" else 401, {}, {}


@pytest.fixture
async def pigeon(site, monkeypatch):
    others = [provider for provider in registry.PROVIDERS if provider.kind != Pigeon.kind]
    monkeypatch.setattr(registry, "PROVIDERS", [*others, Pigeon])
    async with PigeonDouble() as double:
        site.set_env(PIGEON_API_BASE=double.origin)
        yield double


async def choose(team, **changes):
    """Sends the whole form, with every provider's fields, as a browser does."""
    typed = {
        "kind": "pigeon",
        "pigeon_api_key": "key",
        "pigeon_webhook_token": "token",
        "from_address": "a@example.com",
    }
    return await team.owner.submit(await team.owner.get("sending/provider"), **typed | changes)


async def test_it_sends_and_hears_of_bounces_for_an_organization_and_for_the_installation(site, acme, rival, pigeon):
    page = await acme.owner.get("sending/provider")
    assert "Pigeon" in page.all("label:has([name=kind])")
    assert page.html.css_first("[data-provider=pigeon] [name=pigeon_api_key][type=password]")
    assert (await choose(acme, pigeon_api_key="")).errors == {"pigeon_api_key": "Enter your API key."}
    assert "Your Pigeon account" in (await choose(acme)).text
    site.set_env(PIGEON_API_KEY="key", PIGEON_WEBHOOK_TOKEN="operator's token")
    for team, email in ((acme, "ann@example.com"), (rival, "bo@example.com")):
        await team.add_subscriber(email)
        await team.send(subject="News")
    await site.deliver()
    ann, bo = pigeon.sent
    assert (ann["sender_address"], ann["subject"], "List-Unsubscribe" in ann["headers"]) == (
        "a@example.com",
        "News",
        True,
    )

    # Routes are made at the start, before this provider was added.
    caller = Site(create_app(site.database), site.database).visitor()

    async def report(path, token, *mails):
        events = [{"token": mail["token"], "reply": "550 5.1.1 No such user"} for mail in mails]
        status = (await caller.request("POST", path, json=events, headers={"X-Token": token})).status
        return status, [row[0] for row in await site.sql("SELECT status FROM subscribers ORDER BY email")]

    own_hook = page.attribute("#pigeon-hook", "value")
    assert await report(own_hook, "operator's token", ann) == (401, ["active", "active"])
    assert await report(f"/hooks/pigeon/{rival.id}", "token", bo) == (404, ["active", "active"])
    assert await report(own_hook, "token", bo, ann) == (200, ["bounced", "active"])
    assert await report("/hooks/pigeon", "operator's token", bo) == (200, ["bounced", "bounced"])
    site.set_env(PIGEON_WEBHOOK_TOKEN=None)
    assert (await report("/hooks/pigeon", "", bo))[0] == 404


@pytest.mark.parametrize(("mail_id", "status"), [("unknown", 200), (7, 400), ("a\0b", 400), (["a"], 400)])
async def test_a_callback_with_an_odd_id_is_refused(site, acme, pigeon, mail_id, status):
    await choose(acme)
    caller = Site(create_app(site.database), site.database).visitor()
    events = [{"token": "", "id": mail_id, "reply": "550 5.1.1 No such user"}]

    answer = await caller.request("POST", f"/hooks/pigeon/{acme.id}", json=events, headers={"X-Token": "token"})

    assert answer.status == status


async def test_another_providers_secret_is_not_kept_for_it(acme, pigeon):
    await choose(acme, kind="resend", api_key="re_acme")

    assert (await choose(acme, pigeon_api_key="")).errors == {"pigeon_api_key": "Enter your API key."}


async def test_mail_is_held_when_its_provider_leaves_the_registry(site, acme, smtp, pigeon):
    await choose(acme)
    await acme.add_many(1)
    await acme.send()
    registry.PROVIDERS.remove(Pigeon)

    async with Engine.running(site.database):
        [notice] = await until(lambda: smtp.received)

    assert (notice.to, "Enter them again" in notice.text, pigeon.calls) == (acme.owner.email, True, [])
    assert [(await acme.owner.get(path)).status for path in ("sending", "sending/provider")] == [200, 200]


async def test_a_batch_that_was_stored_for_another_provider_is_composed_afresh(site, acme, resend, pigeon, monkeypatch):
    monkeypatch.setattr(Pigeon, "batch_size", 10)
    everyone = await acme.add_many(2)
    resend.before = lambda _: error(503, "service_unavailable")
    await acme.send()
    async with Engine.running(site.database):
        await until(lambda: resend.batches)

    await choose(acme)
    await site.deliver()

    assert [mail["to"] for mail in pigeon.sent] == everyone
