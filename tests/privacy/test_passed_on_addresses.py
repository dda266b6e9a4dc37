"""Ann moves away from an address and Bo signs up with it. Each has only their own data."""

import json
from dataclasses import replace

import pytest

from app.core.db.migrations import migrate
from app.delivery.feedback import feedback
from app.mail.bounces.reports import Report
from app.models.outgoing import EmailSend
from app.models.sending import FeedbackKind
from app.readers import mails

OFFICE, ANN, BO = "office@example.com", "ann@example.com", "bo@example.com"
MARKS = {"Annabel": "192.0.2.11", "Boris": "192.0.2.22"}


@pytest.fixture
async def office(site, acme, api, smtp, monkeypatch):
    """Plays one reader's time at the address. All that they leave behind holds their name or IP address."""
    monkeypatch.setattr(mails, "PER_ADDRESS", replace(mails.PER_ADDRESS, allowed=12))
    form, draft = await acme.add_form(asks=["first_name"]), await acme.add_campaign()
    receipt = await acme.add_template(category="transactional", subject="For {{ who }}")

    async def play(name, *, confirms=True):
        await api.create("emails/send", template_slug=receipt.slug, to=OFFICE, variables={"who": name})
        await site.deliver()
        await site.as_reader(form.path, email=OFFICE, first_name=name, ip_address=MARKS[name])
        await site.deliver()
        if not confirms:
            return None
        await site.as_reader(smtp.last_to(OFFICE).link("c"), ip_address=MARKS[name])
        await site.as_reader(form.path, email=OFFICE, first_name=name, ip_address=MARKS[name])
        mail = await api.create("emails/send", template_slug=receipt.slug, to=OFFICE, variables={"who": name})
        await acme.owner.post(f"campaigns/{draft.id}/tests", email=OFFICE)
        await acme.import_csv(f"email,name,status\n{OFFICE},{name},2020-01-01\n{OFFICE},{name},\n")
        await site.deliver()
        async with acme.tenant() as tenant:
            report = Report(FeedbackKind.SOFT_BOUNCE, f"{name} is away")
            await feedback.record(tenant, await tenant.get(EmailSend, mail["id"]), report, "A test", "")
        return await acme.subscriber(OFFICE)

    return play


async def download(acme, email):
    held = (await acme.owner.post("privacy/export", email=email)).response.json()
    held["audit_log"] = [entry for entry in held["audit_log"] if entry["action"] == "campaign.tested"]
    return held | {"exported_at": None}


def named_in(held):
    return [name for name, ip_address in MARKS.items() if name in json.dumps(held) or ip_address in json.dumps(held)]


@pytest.mark.parametrize("then", ["nothing", "upgraded", "upgraded with no events", "Bo moves too", "Ann is deleted"])
async def test_each_gets_only_their_own(site, acme, api, office, then):
    ann = await office("Annabel")
    await api.patch(f"subscribers/{ann.id}", email=ANN)
    bo = await office("Boris")
    if then == "upgraded with no events":
        await site.sql("DELETE FROM events")
    if then.startswith("upgraded"):
        await migrate(site.database, "0023")
        await migrate(site.database)
        await site.database.aclose()
    elif then == "Bo moves too":
        await api.patch(f"subscribers/{bo.id}", email=BO)
    elif then == "Ann is deleted":
        await acme.owner.delete(f"subscribers/{ann.id}")

    hers, his = await download(acme, ANN), await download(acme, BO if then == "Bo moves too" else OFFICE)

    assert (named_in(hers), named_in(his)) == (["Annabel"], ["Boris"])
    for part, number in {"mails": 5, "signups": 2, "delivery_reports": 1, "audit_log": 1}.items():
        assert (len(hers[part]), len(his[part])) == (number, number), part
    if then != "Bo moves too":
        log = (await acme.owner.get("mail-log", params={"q": OFFICE})).text
        assert ("For Boris" in log, "For Annabel" in log) == (True, False)


@pytest.mark.parametrize(("erased", "spared"), [(ANN, OFFICE), (OFFICE, ANN)])
async def test_erasing_one_spares_the_other(site, acme, api, office, erased, spared):
    await api.patch(f"subscribers/{(await office('Annabel')).id}", email=ANN)
    await office("Boris")
    before = await download(acme, spared)

    await acme.erase(erased)

    assert await download(acme, spared) == before
    tables = ("email_sends", "mail_feedback", "signups", "import_errors")
    rows = [await site.sql(f"SELECT t::text FROM {table} t") for table in tables]
    assert [named_in(each) for each in rows] == [named_in(before)] * len(tables)


async def test_a_signup_that_still_waits_is_not_the_earlier_readers(site, acme, api, smtp, office):
    ann = await office("Annabel")
    await api.patch(f"subscribers/{ann.id}", email=ANN)
    await office("Boris", confirms=False)

    own = (await site.as_reader(f"/p/{acme.fresh_token(ann)}/export")).response.json()
    assert named_in(own) == named_in(await api.read(f"subscribers/{ann.id}/data-export")) == ["Annabel"]
    assert f"{ANN} had this address until" in (await acme.owner.post("privacy/search", email=OFFICE)).text

    await site.as_reader(f"/p/{acme.fresh_token(ann)}/erasure")
    await site.as_reader(smtp.last_to(OFFICE).link("c"))

    bo = await acme.subscriber(OFFICE)
    assert (bo.first_name, bo.status) == ("Boris", "active")


async def test_the_evidence_for_an_inherited_suppression_stays_with_the_earlier_reader(site, acme, api):
    ann = await acme.add_subscriber(OFFICE)
    await acme.owner.post("suppressions", email=OFFICE, note="Annabel asked")
    await api.patch(f"subscribers/{ann.id}", email=ANN)
    await acme.add_subscriber(OFFICE)

    his = await download(acme, OFFICE)
    await acme.erase(ANN)

    assert (named_in(his), his["suppressions"][0]["reason"]) == ([], "unsubscribed")
    assert named_in(await site.sql("SELECT evidence FROM email_suppressions")) == []
