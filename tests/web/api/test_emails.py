import asyncio

import pytest

from app.models.accounts import Tier
from tests.support.clients.api_client import error_locations
from tests.support.waiting import until

SCHEMA = {
    "properties": {"total": {"type": "number"}, "items": {"type": "array", "items": {"$ref": "#/$defs/item"}}},
    "required": ["total", "items"],
    "$defs": {"item": {"properties": {"name": {"type": "string", "pattern": "^(a+)+$|tea"}}}},
}


async def template(api, body="Hello", **more):
    return await api.create("templates", **{"name": "Mail", "subject": "Hi", "body": body} | more)


def send(api, to="ann@example.com", **more):
    return api.post("emails/send?expand=all", template_slug="mail", to=to, **more)


async def test_a_transactional_mail_has_its_variables_and_no_list_parts(site, acme, api, smtp):
    await acme.add_subscriber("ann@example.com", first_name="Ann")
    body = "{{ first_name }}: {% for item in items %}{{ item.name }} {% endfor %}{{ 10 | divided_by: total }}"
    await template(api, body, subject="Order {{ note }}", variables_schema=SCHEMA)

    queued = (await send(api, variables={"total": 5, "items": [{"name": "<tea>"}], "note": "7\nBcc: x"})).json()
    await site.deliver()

    [mail] = smtp.received
    assert (mail.text.strip(), "&lt;tea&gt;" in mail.html, b"List-" in mail.raw) == ("Ann: <tea> 2", True, False)
    fate = await api.read(f"emails/{queued['id']}", expand="all")
    assert (queued["status"], fate["status"], fate["subject"]) == ("queued", "sent", "Order 7 Bcc: x")
    assert await site.value("SELECT variables FROM email_sends") is None


async def test_variables_are_checked_before_anything_is_queued(site, api):
    await template(api, "{{ 10 | divided_by: total }}", variables_schema=SCHEMA)

    assert sorted(error_locations(await send(api, variables={"items": [{"name": "a" * 5_000 + "!"}]})), key=len) == [
        ["body", "variables", "total"],
        ["body", "variables", "items", 0, "name"],
    ]
    assert error_locations(await send(api, variables={"total": 0, "items": []})) == [["body", "variables"]]
    assert await site.value("SELECT count(*) FROM email_sends") == 0


async def test_a_schema_can_fetch_nothing_and_cannot_run_for_ever(api, receiver):
    doubling = {f"d{n}": {"allOf": [{"$ref": f"#/$defs/d{n + 1}"}] * 9} for n in range(6)} | {"d6": {}}
    for schema in (
        {"$ref": receiver.url},
        {"$schema": receiver.url},
        {"$ref": "#"},
        {"$ref": "#/$defs/d0", "$defs": doubling},
        {"properties": {"a": {"$id": "x", "type": "string"}}},
        {"type": "nonsense"},
        {"pattern": r"(a)\1"},
    ):
        answer = await api.post("templates", name="A", subject="A", body="A", variables_schema=schema)
        assert error_locations(answer) == [["body", "variables_schema"]], schema
    assert receiver.calls == []


@pytest.mark.parametrize("is_deleted", [False, True])
async def test_who_gets_which_kind_of_mail(site, acme, api, smtp, is_deleted):
    for status in ("unsubscribed", "bounced", "complained", "active", "pending"):
        made = await api.create("subscribers", email=f"{status}@example.com", status=status)
        if is_deleted and status != "pending":
            await api.request("DELETE", f"subscribers/{made['id']}?erase=false")
    await template(api)
    names, got = ("active", "bounced", "complained", "pending", "stranger", "unsubscribed"), {}

    for category in ("transactional", "marketing"):
        await api.put("templates/mail", category=category)
        said = [name for name in names if (await send(api, f"{name}@example.com")).json()["status"] == "queued"]
        await site.deliver()
        got[category] = sorted(address.partition("@")[0] for address in smtp.recipients)
        assert said == got[category]
        smtp.received.clear()

    assert got == {
        "transactional": ["active", "pending", "stranger", "unsubscribed"],
        "marketing": ["active", "stranger"],
    }
    assert await site.value("SELECT emails_sent_this_month FROM organizations") == 6


async def test_consent_is_checked_again_as_the_mail_leaves(site, acme, api, smtp):
    await template(api, category="marketing")
    await send(api)
    await acme.add_subscriber("ann@example.com", status="unsubscribed")

    await site.deliver()

    assert (smtp.received, (await api.read("emails", status="skipped"))["total"]) == ([], 1)


async def test_a_caller_cannot_replace_the_unsubscribe_link_of_marketing_mail(site, api, smtp):
    await template(api, "[Leave]({{ unsubscribe_url }})", category="marketing")
    await send(api, variables={"unsubscribe_url": "https://example.com/no", "organization": "x"})
    await site.deliver()

    link = smtp.received[0].text.partition("Unsubscribe: ")[2].split()[0]
    assert f"List-Unsubscribe: <{link}>".encode() in smtp.received[0].raw
    await site.visitor().request("POST", link)
    assert (await send(api)).json()["reason"] == "The address is on the suppression list."


async def test_what_stops_a_mail_is_said(site):
    team = await site.organization("Small", tier=Tier.FREE)
    api = await team.api_client()
    assert (await send(api)).status_code == 404
    await template(api, is_active=False)
    assert (await send(api)).status_code == 409
    await api.put("templates/mail", is_active=True)
    await send(api, idempotency_key="k")
    assert error_locations(await send(api, "bo@example.com", idempotency_key="k")) == [["body", "idempotency_key"]]

    await site.sql("UPDATE organizations SET emails_sent_this_month = 1000")
    assert (await send(api)).json()["limit"] == "emails_per_month"
    assert (await send(api, idempotency_key="k")).status_code == 202


async def test_it_goes_ahead_of_a_campaign_and_of_triggered_mail(site, acme, rival, api, smtp):
    await template(api)
    await rival.add_trigger("subscriber.created")
    await rival.import_csv("\n".join(f"r{n}@example.com" for n in range(500)), fire_triggers=True)
    await acme.add_many(500)
    await acme.send()
    smtp.after_keeping = lambda _: asyncio.sleep(0.25)

    async with site.run_worker():
        await until(lambda: len({address.partition("@")[2] for address in smtp.recipients}) == 2)
        await send(api)
        await until(lambda: "ann@example.com" in smtp.recipients)

    assert len(smtp.received) < 400


async def test_the_log_finds_a_mail_and_shows_its_fate(site, acme, api, smtp):
    await acme.add_subscriber("ann@example.com")
    await acme.send()
    await template(api, subject="Order {{ n }}")
    smtp.on_recipient = lambda address: "550 5.1.1 No such user" if address.startswith("bo") else None
    await send(api, variables={"n": "100%"})
    await send(api, "bo@example.com", variables={"n": 2})
    await site.deliver()

    async def found(**query):
        return sorted((await acme.owner.get("mail-log", params=query)).all("td:first-child .hint"))

    assert await found() == ["Issue one", "Order 100%", "Order 2"]
    assert await found(q="ANN@example.com") == await found(status="sent") == ["Issue one", "Order 100%"]
    assert (await found(q="%"), await found(q="issue"), await found(q="bo@")) == (
        ["Order 100%"],
        ["Issue one"],
        ["Order 2"],
    )
    failed = await acme.owner.get("mail-log", params={"status": "failed", "origin": "api"})
    assert "550 5.1.1 No such user" in (await acme.owner.get(failed.attribute(".row-link", "href"))).text
