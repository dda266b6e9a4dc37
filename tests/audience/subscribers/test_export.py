import csv
import io
import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.audience.subscribers.export import ExportFormat, stream
from app.audience.subscribers.listing import Filter
from app.core.text import spreadsheets
from app.models.audience import Status


async def export(team, query=""):
    return (await team.owner.get(f"subscribers/export{query}")).response.content


def rows(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


@pytest.mark.parametrize("formula", ["=1+1", "+1", "-1+1", "@SUM(A1)", '=HYPERLINK("http://x.test","x")', "＝1"])
async def test_a_formula_stays_text(acme, formula):
    await acme.add_subscriber("+ann@example.com", await acme.add_tag("=tag"), first_name=formula)

    (row,) = rows(await export(acme))

    assert (row["email"], row["first_name"], row["tags"]) == ("'+ann@example.com", f"'{formula}", "'=tag")


@given(st.text("'=+-@ \t\r\nab,;\"", max_size=8))
def test_guarding_a_cell_can_be_undone_exactly(cell):
    ((written,),) = csv.reader(io.StringIO(spreadsheets.render_csv([[cell]]).decode(), newline=""))

    assert not written.lstrip().startswith(("=", "+", "-", "@"))
    assert spreadsheets.unescape(written) == cell


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
async def test_whatever_a_list_holds_survives_an_export_and_an_import(acme, api, rival, kind):
    chance = random.Random(kind)
    pieces = [
        *" ,;|\t\r\n\"'\\=+-@#*[]{}<>:é🎉\ufeff\u2028\x85\xa0\u200b",
        " ::: ",
        "null",
        "a",
        "x@example.com",
        "007",
    ]

    def text():
        return "".join(chance.choices(pieces, k=chance.randrange(5)))

    def value():
        return chance.choice([text(), text(), 10**25, -0.1, True, [text(), None], {text(): text()}])

    people = [
        {
            "email": f"{chance.choice(['', '-', '+', '=', chr(39), '#', 'a|', '{', 'é'])}r{n}@example.com",
            "first_name": text(),
            "last_name": text(),
            "status": chance.choice(list(Status)),
            "tags": [name for name in (text(), text()) if name.strip()],
            "metadata": {text(): value() for _ in range(chance.randrange(4))},
        }
        for n in range(600)
    ]
    assert (await api.create("subscribers/bulk", subscribers=people))["created"] == 600
    await acme.import_csv("email,optin_time,confirm_ip\nproved@example.com,2020-01-02 03:04:05,2001:db8::1\n")

    job = await rival.import_csv(await export(acme, f"?format={kind}"))

    assert job.tally == (601, 0, 0, 0)
    assert set((await export(rival, "?format=jsonl")).splitlines()) == set(
        (await export(acme, "?format=jsonl")).splitlines()
    )


async def test_an_export_reads_only_each_persons_own_tags_though_the_statistics_say_there_are_none(site, acme, api):
    people = [{"email": f"r{n}@example.com", "tags": [f"tag {n}"]} for n in range(150)]
    await api.create("subscribers/bulk", subscribers=people)
    await site.sql("DELETE FROM tags")
    await site.sql("DELETE FROM subscribers")
    await site.sql("ANALYZE subscribers, tags, subscriber_tags")
    await api.create("subscribers/bulk", subscribers=people)
    rows_read = """
        SELECT seq_tup_read + (
            SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index WHERE indrelid = relid
        ) FROM pg_stat_xact_user_tables WHERE relname = 'subscriber_tags'
    """

    async with acme.tenant() as tenant:
        driver = await tenant.transaction.driver()
        await driver.execute("SET LOCAL enable_seqscan = off")  # Which a table this small might rightly get.
        before = await driver.fetchval(rows_read)
        lines = b"".join([part async for part in stream(tenant, Filter(), ExportFormat.JSONL)]).splitlines()
        after = await driver.fetchval(rows_read)

    assert sorted(json.loads(line)["tags"] for line in lines) == sorted(person["tags"] for person in people)
    assert len(people) <= after - before < 10 * len(people)


async def test_an_export_follows_the_filter_and_is_audited(site, acme, rival):
    news = await acme.add_tag("news")
    ann = await acme.add_subscriber("ann@example.com", news, first_name="Ann", fields={"seats": 3})
    await acme.add_subscriber("bo@example.com", status="bounced")
    await rival.add_subscriber("theirs@example.com")

    lines = (await export(acme, "?status=active&format=jsonl")).splitlines()

    person = {"email": "ann@example.com", "first_name": "Ann", "last_name": "", "status": "active", "tags": ["news"]}
    person |= {"metadata": {"seats": 3}, "created_at": ann.created_at.isoformat()}
    assert [*map(json.loads, lines)] == [person | {"reader_choices": {"topics": [{"name": "news"}]}}]
    assert await site.value("SELECT actor FROM audit_logs WHERE action = 'organization.exported'") == "The owner"
