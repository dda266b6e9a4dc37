import zlib
from contextlib import suppress

import pytest
from cryptography.fernet import InvalidToken

from app.campaigns.tracking import engagement
from app.delivery.feedback import feedback
from app.imports.jobs import jobs
from app.mail.bounces.reports import Report
from app.models.activity import EngagementType
from app.models.outgoing import EmailSend
from app.models.sending import FeedbackKind
from tests.support.files import as_xlsx

OLD, NOW, NAME = "zebedee.old@example.com", "zebedee@example.com", "Zebedee"


async def tables_naming(site, word):
    """Also looks into what is stored as bytes, encrypted or compressed."""
    found, keys = set(), site.database.settings.keys
    for (table,) in await site.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"):
        for value in (value for row in await site.sql(f"SELECT * FROM {table}") for value in row):
            if isinstance(value, bytes):
                with suppress(InvalidToken):
                    value = keys.decrypt(value)
                with suppress(zlib.error):
                    value = zlib.decompress(value)
            if word in str(value).lower():
                found.add(table)
    return found


@pytest.fixture
async def zebedee(site, acme, api, receiver):
    """He has touched every feature."""

    async def last_link(kind):
        await site.deliver()
        mail = await site.value("SELECT id FROM mailbox_messages ORDER BY id DESC")
        return f"/{kind}/" + (await acme.owner.get(f"mailbox/{mail}")).all("pre")[0].partition(f"/{kind}/")[2].split()[
            0
        ].rstrip(")")

    news = await acme.add_tag("news")
    await api.patch("settings", tracking=True)
    await api.create(
        "sequences", name="Order", start="custom_event", event_name="order", steps=[{"kind": "wait", "minutes": 60}]
    )
    await acme.add_endpoint(receiver.url)
    await acme.add_trigger("tag.subscribed", subject="Welcome {{ first_name }}")
    await acme.set_appearance(takes_proposals=True, archive="every")
    await acme.add_subscriber("other@example.com")
    deleted = await acme.add_subscriber(OLD, first_name=NAME)
    await acme.send(subject="For {{ first_name }}")
    await site.deliver()
    await acme.owner.delete(f"subscribers/{deleted.id}")
    form = await acme.add_form([news], asks=["first_name", "message"])
    await site.as_reader(form.path, email=OLD, first_name=NAME, topic=news.id, message=f"{NAME} here")
    await site.as_reader(await last_link("c"))
    him = await acme.subscriber(OLD)
    fresh = f"/p/{acme.fresh_token(him)}"
    await site.as_reader(f"{fresh}/topics/{(await acme.add_tag('tips')).id}")
    await site.as_reader(f"{fresh}/tracking")
    await site.as_reader(f"{fresh}/address", email=NOW)
    await site.as_reader(await last_link("a"))
    await site.as_reader(f"{fresh}/address", email="zebedee.never@example.com")
    await site.as_reader(f"{fresh}/tracking", is_allowed="on")
    await site.as_reader(f"{fresh}/proposals", name=f"{NAME}'s corner")
    await site.as_reader(form.path, email=NOW, first_name=NAME, topic=news.id)
    await site.as_reader("/r/acme", email=NOW)
    await acme.owner.post(f"subscribers/{him.id}/notes", content=f"{NAME} called")
    await api.put(f"subscribers/{him.id}", metadata={"nick": NAME})
    receipt, once = await acme.add_template(category="transactional", subject="{{ who }}"), {"Idempotency-Key": NOW}
    mail = {"template_slug": receipt.slug, "to": NOW, "variables": {"who": NAME}, "idempotency_key": NOW}
    await api.request("POST", "emails/send", json=mail, headers=once)
    him.campaign = await acme.send(within=[await acme.add_segment(("email", "is", NOW))], subject="{{ first_name }}")
    await acme.owner.post(f"campaigns/{him.campaign.id}/tests", email=NOW)
    await acme.in_bulk("export", everyone="on", q=NAME)
    await acme.import_csv(f"email,name,status\n{NOW},{NAME} Z,\n{NOW.upper()},{NAME},2020-01-01\n")
    await acme.import_csv(as_xlsx(List=[["email", "name"], [NOW, NAME]]), is_confirmed=False)
    await acme.start_import(f"{OLD},{NAME}")
    him.running = await acme.import_csv(f"{NOW},{NAME}\nbo@example.com,Bo\n", is_confirmed=False)
    await site.dispatch()
    await site.deliver()
    async with acme.tenant() as tenant:
        await jobs.confirm(tenant, him.running.id)
        sent = await site.value("SELECT id FROM email_sends WHERE campaign_id = :id", id=him.campaign.id)
        report = Report(FeedbackKind.SOFT_BOUNCE, f"452 <{NOW}> is full")
        await feedback.record(tenant, await tenant.get(EmailSend, sent), report, "A test", f"To: {NAME} <{NOW}>")
    await api.create("events", name="order", email=NOW, data={"for": NAME})
    await engagement.record_hit(
        site.database, sent, EngagementType.CLICKED, f"https://example.com/{NAME}", "https://example.com/…"
    )
    await site.sql("UPDATE tracking_hits SET created_at = now() - interval '1 minute'")
    await site.sql("UPDATE email_sends SET sent_at = sent_at - interval '1 hour'")
    await engagement.run(site.database)
    await engagement.record_hit(
        site.database, sent, EngagementType.CLICKED, f"https://example.com/{NAME}", "https://example.com/…"
    )
    await site.as_reader(fresh.replace("/p/", "/u/"))
    await site.as_reader(f"{fresh}/reason", reason="other", remark=f"Love, {NAME}")
    await acme.owner.post("suppressions", email=NOW, note=f"{NAME} asked")
    await site.sql("UPDATE webhook_deliveries SET response_body = e.payload::text FROM events e WHERE e.id = event_id")
    await site.sql("UPDATE organizations SET sending_trouble = :said", said=f"554 <{NOW}>: Relay access denied")
    him.fresh = fresh
    return him


@pytest.mark.parametrize("by", ["reader", "team", "api"])
async def test_nothing_of_an_erased_person_is_left_in_any_table(site, acme, api, receiver, zebedee, by):
    assert len(await tables_naming(site, "zebedee")) >= 20

    answer = await {
        "reader": lambda: site.as_reader(f"{zebedee.fresh}/erasure"),
        "team": lambda: acme.owner.post("privacy/erasure", email=NOW.upper()),
        "api": lambda: api.request("DELETE", f"subscribers/{zebedee.id}"),
    }[by]()
    await site.dispatch()

    assert (getattr(answer, "response", answer).is_success, await tables_naming(site, "zebedee")) == (True, set())
    assert await acme.tally(zebedee.campaign) == ("sent", 1, 0, 0)
    assert (await acme.run_import(zebedee.running.id)).tally == (1, 0, 1, 0)
    [told] = [call.json for call in receiver.calls[-1:]]
    assert (told["type"], set(told["data"].values())) == ("subscriber.deleted", {str(zebedee.id)})
    assert (await acme.import_csv(f"email\n{OLD}\n{NOW}")).tally == (0, 0, 2, 0)


async def test_the_export_has_every_part_and_is_the_same_for_the_reader_and_the_team(site, acme, api, zebedee):
    own = (await site.as_reader(f"{zebedee.fresh}/export")).response.json()
    teams = (await acme.owner.post("privacy/export", email=NOW)).response.json()

    assert [name for name, part in own.items() if not part] == []
    assert (own["subscriber"]["metadata"], own["consent_records"][0]["ip_address"]) == ({"nick": NAME}, "192.0.2.1")
    assert [name for name in own if own[name] != teams[name]] == ["exported_at", "audit_log"]
    assert (await api.read(f"subscribers/{zebedee.id}/data-export"))["notes"] == own["notes"]
    assert "other@example.com" not in str(own)


async def test_erasing_one_person_spares_others_and_other_tenants(site, acme, rival):
    for team in (acme, rival):
        await team.import_csv(
            "email,status\nann@example.com,\nann@example.com,2020-01-01\njoann@example.com,2020-01-01\n"
        )
    colleagues = await acme.import_csv("joann@example.com\nann@example.com.au", is_confirmed=False)

    await acme.erase("ann@example.com")

    assert (await acme.listed(), await rival.listed()) == ([], ["ann"])
    assert await site.value("SELECT count(*) FROM import_errors WHERE content <> ''") == 3
    assert (await acme.run_import(colleagues.id)).status == "preview"


async def test_a_campaign_under_way_skips_the_erased_and_its_totals_add_up(site, acme, smtp):
    ann, bo = await acme.add_many(2)
    campaign = await acme.send()

    await acme.erase(ann)
    await site.deliver()

    assert (smtp.recipients, await acme.tally(campaign)) == ([bo], ("sent", 1, 0, 1))


async def test_a_repeated_request_stays_done_and_tells_nothing(acme, api):
    def add():
        return api.request("POST", "subscribers", json={"email": NOW}, headers={"Idempotency-Key": "1"})

    await add()
    await acme.erase(NOW)

    assert ((await add()).json()["status"], await acme.listed()) == (410, [])
