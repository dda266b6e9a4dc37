"""Consent that an earlier version stored as a plain field is found after the upgrade, and can be applied."""

import asyncio

import pytest

from app.core.db import migrations
from app.imports.jobs import jobs, runner
from app.models.handles import across_tenants
from tests.support.clients.import_wizard import confirm, run_job, submit, values_in

SHOP = """email,Subscription state,Has hard bounced,City
ann@example.com,Subscribed,false,Bern
bo@example.com,Unsubscribed,false,Rome
cy@example.com,Subscribed,true,Oslo
di@example.com,Unsubscribed,false,Graz
"""


async def stored_as_fields(team, content):
    """As a version did that did not know these columns."""
    headings = content.partition("\n")[0].split(",")[1:]
    await team.import_csv(content, columns=dict.fromkeys(headings, "field"))


@pytest.fixture
def upgrade(site):
    async def run(*teams):
        await migrations.migrate(site.database, "0021")
        await migrations.migrate(site.database)
        await site.database.aclose()
        for team in teams:
            checks = "SELECT id FROM import_jobs WHERE reads_stored_fields AND organization_id = :team"
            await runner.run(site.database, team.id, await site.value(checks, team=team.id))

    return run


async def check(team):
    return await run_job(team, await team.owner.post("imports/stored-fields"))


async def test_after_the_upgrade_the_team_is_told_and_applies_it(site, acme, rival, smtp, upgrade):
    await stored_as_fields(acme, SHOP)
    await rival.import_csv("email,City,SMS opt-out\nann@example.com,Bern,yes\n")

    await upgrade(acme, rival)
    await site.deliver()
    overview = await acme.owner.get("")
    asking = await acme.owner.get(overview.attribute("#missed-consent a", "href"))
    assert len(await acme.listed(status="active")) == 4
    answered = await submit(acme, asking, {}, accepted="yes")
    done = await confirm(acme, answered)

    [mail] = smtp.received
    assert (mail.to, asking.path in mail.text) == (acme.owner.email, True)
    assert {("Unsubscribed 2 rows Proposed", "Unsubscribed"), ("true 1 row Proposed", "Bounced")} < set(
        values_in(asking)
    )
    assert (answered.all("#confirm-import"), done.all("#progress h2")) == (
        ["Stop mail to 3 people"],
        ["The statuses are changed"],
    )
    assert [await acme.listed(status=status) for status in ("active", "bounced")] == [["ann"], ["cy"]]
    assert (await acme.subscriber("bo@example.com")).fields["city"] == "Rome"
    assert [(await team.owner.get("")).all("#missed-consent") for team in (acme, rival)] == [[], []]
    assert await site.value("SELECT count(*) FROM import_jobs WHERE organization_id = :o", o=rival.id) == 1


async def test_it_is_read_again_when_confirmed_and_spares_those_who_came_back(site, acme, api):
    await stored_as_fields(acme, SHOP)
    answered = await submit(acme, await check(acme), {}, accepted="yes")
    bo, di = await acme.subscriber("bo@example.com"), await acme.subscriber("di@example.com")
    for status in ("unsubscribed", "active"):
        await api.patch(f"subscribers/{bo.id}", status=status)
    await acme.owner.delete(f"subscribers/{di.id}")

    await confirm(acme, answered)

    assert (await acme.listed(), await acme.listed(status="active")) == (["ann", "bo", "cy"], ["ann", "bo"])


async def test_an_unticked_box_is_found_beside_those_who_came_in_the_same_import(site, acme):
    await acme.add_subscriber("own@example.com", fields={"city": "Bern"})
    await stored_as_fields(
        acme, "email,I agree to receive marketing emails\nann@example.com,I agree\nbo@example.com,\n"
    )

    await confirm(acme, await submit(acme, await check(acme), {}, accepted="yes"))

    assert await acme.listed(status="active") == ["ann", "own"]


async def test_those_of_another_import_have_left_no_box_unticked(acme):
    await acme.import_csv("email\nother@example.com\n")
    await asyncio.sleep(0.1)
    await stored_as_fields(acme, "email,Please send me the newsletter\nann@example.com,x\nbo@example.com,\n")

    await confirm(acme, await submit(acme, await check(acme), {}, accepted="yes"))

    assert await acme.listed(status="pending") == ["bo"]


async def test_a_tag_that_says_so_is_found_too(acme):
    await acme.add_subscriber("ann@example.com", await acme.add_tag("do-not-email"), await acme.add_tag("news"))

    assert values_in(await check(acme)) == [("do-not-email 1 row Proposed", "Unsubscribed")]


async def test_fields_that_come_in_with_an_export_of_our_own_are_checked(site, acme, rival):
    await stored_as_fields(rival, SHOP)

    await acme.import_csv((await rival.owner.get("subscribers/export")).response.content)
    await acme.run_import(await site.value("SELECT id FROM import_jobs WHERE reads_stored_fields"))

    assert len((await acme.owner.get("")).all("#missed-consent")) == 1


async def test_it_waits_without_holding_anyones_data_until_it_is_dismissed(site, acme, dump_tables, clock):
    await stored_as_fields(acme, SHOP)
    asking = await check(acme)
    await submit(acme, asking, {}, accepted="yes")
    clock.advance(hours=25)
    async with across_tenants(site.database) as platform:
        await jobs.purge_unconfirmed(platform)
    held = {name: rows for name, rows in (await dump_tables()).items() if name.startswith("import_")}
    banner = (await acme.owner.get("subscribers")).all("#missed-consent")

    await acme.owner.post(f"{asking.path}/cancellation")

    assert ("@example.com" in str(held), len(banner)) == (False, 1)
    assert ((await acme.owner.get("")).all("#missed-consent"), len(await acme.listed(status="active"))) == ([], 4)


async def test_a_check_that_finds_nothing_says_so(acme):
    assert (await acme.owner.post("imports/stored-fields")).toast == "There is no active subscriber to check."
    await acme.add_subscriber("ann@example.com", fields={"city": "Bern"})

    assert "No active subscriber has a field that looks like" in (await check(acme)).text


async def test_a_program_can_run_it_too(acme, api):
    await stored_as_fields(acme, SHOP)
    job = await api.create("imports/stored-fields")
    await acme.run_import(job["id"])

    unanswered = await api.post(f"imports/{job['id']}/confirm")
    await api.patch(f"imports/{job['id']}", accept_proposals=True)
    await acme.run_import(job["id"])
    await api.create(f"imports/{job['id']}/confirm")

    assert (unanswered.status_code, (await acme.run_import(job["id"])).tally) == (409, (0, 3, 0, 0))


async def test_a_file_that_the_earlier_version_had_read_is_checked_once_it_is_imported(site, acme):
    waiting = await acme.import_csv(SHOP, columns={"Subscription state": "field"}, is_confirmed=False)
    await site.sql("UPDATE import_jobs SET mapping = mapping - 'answers_to_remember'")
    async with acme.tenant() as tenant:
        await jobs.confirm(tenant, waiting.id)

    await acme.run_import(waiting.id)
    await acme.run_import(await site.value("SELECT id FROM import_jobs WHERE reads_stored_fields"))

    assert len((await acme.owner.get("")).all("#missed-consent")) == 1
