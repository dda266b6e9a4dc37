import asyncio
import random

import pytest

from app.audience.tags import tags
from app.imports.jobs import batches, jobs, runner
from tests.support.programs.installation import Installation
from tests.support.waiting import until


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 10)


async def test_an_update_adds_and_an_empty_cell_wipes_nothing(site, acme):
    await acme.add_subscriber("ann@example.com", await acme.add_tag("News"), first_name="Ann", fields={"city": "Bern"})
    content = "email,first name,last name,city,plan,tags\nann@example.com,,Lee,,gold,news;vip\n"

    first, second = await acme.import_csv(content), await acme.import_csv(content)

    ann = await acme.subscriber("ann@example.com")
    assert (ann.name, ann.fields, ann.tag_names) == ("Ann Lee", {"city": "Bern", "plan": "gold"}, ["News", "vip"])
    assert (first.tally, second.tally) == ((0, 1, 0, 0), (0, 0, 1, 0))
    assert await site.sql("SELECT is_public FROM tags WHERE name = 'vip'") == [(False,)]


@pytest.mark.parametrize("apart", [0, 15])
@pytest.mark.parametrize("order", [1, -1])
async def test_the_stricter_status_wins_when_an_address_repeats(acme, small_batches, apart, order):
    between = [f"r{n}@example.com," for n in range(apart)]
    rows = ["ann@example.com,active", *between, "ANN@example.com,unsubscribed"][::order]

    job = await acme.import_csv("\n".join(["email,status", *rows]))

    assert ((await acme.subscriber("ann@example.com")).status, job.counts["created"]) == ("unsubscribed", apart + 1)


async def test_an_interrupted_import_resumes_with_the_right_counts(site, acme, small_batches, monkeypatch):
    rows = [f"r{n}@example.com" if n % 7 else "broken@" for n in range(35)]
    job = await acme.start_import("\n".join(["email", *rows]))
    merge_next = batches.merge_next

    async def die_in_the_third_batch(tenant, running):
        merged = await merge_next(tenant, running)
        if running.rows_done == 35:
            raise ConnectionResetError
        return merged

    with monkeypatch.context() as patch, pytest.raises(ConnectionResetError):  # noqa: PT012
        patch.setattr(batches, "merge_next", die_in_the_third_batch)
        await runner.run(site.database, acme.id, job.id)
    assert "25 of 35 rows" in (await acme.owner.get(f"imports/{job.id}")).text
    await site.sql("UPDATE import_jobs SET leased_until = now()")
    await asyncio.gather(*(runner.run(site.database, acme.id, job.id) for _ in range(2)))

    page = await acme.owner.get(f"imports/{job.id}")
    assert (page.all(".stat dd"), page.all("td.snug")) == (["30", "0", "0", "5"], ["2", "9", "16", "23", "30"])


async def test_two_imports_of_the_same_people_at_once_create_each_once(acme, small_batches):
    rows = [f"r{n}@example.com,news" for n in range(60)]

    both = await asyncio.gather(*(acme.import_csv("\n".join(["email,tags", *rows[::order]])) for order in (1, -1)))

    assert (sum(job.counts["created"] for job in both), {job.status for job in both}) == (60, {"completed"})


async def test_rows_past_the_tag_limit_are_refused_but_an_opt_out_is_kept(acme, monkeypatch):
    monkeypatch.setattr(tags, "MAX_TAGS", 1)

    job = await acme.import_csv("email,tags,status\na@example.com,x,\nb@example.com,y,\nc@example.com,z,unsubscribed\n")

    assert (list(job.refused), (await acme.subscriber("c@example.com")).status) == ([3], "unsubscribed")


async def test_a_cell_that_is_a_tags_name_is_not_split_at_its_comma(acme):
    await acme.add_tag("tips", display_name="Tips, tricks")

    await acme.import_csv('email,tags\na@example.com,"tips, Tricks"\n')

    assert (await acme.subscriber("a@example.com")).tag_names == ["tips"]


async def test_the_preview_counts_a_tag_that_could_be_either_of_two_as_refused(acme):
    for name in ("news", "old news"):
        await acme.add_tag(name, display_name="Weekly")

    job = await acme.import_csv("email,tags\na@example.com,weekly\nb@example.com,news\n", is_confirmed=False)

    assert list(job.preview["counts"].values()) == [1, 0, 0, 1]
    assert "Several tags are shown as “weekly”" in job.notices[0]


async def test_someone_whose_opt_out_comes_last_is_never_active_meanwhile(site, acme, small_batches):
    rows = ["ann@example.com,active", *(f"r{n}@example.com," for n in range(25)), "ann@example.com,unsubscribed"]

    await acme.import_csv("\n".join(["email,status", *rows]))

    ann = await acme.subscriber("ann@example.com")
    assert await site.sql("SELECT status FROM subscription_history WHERE subscriber_id = :id", id=ann.id) == [
        ("unsubscribed",)
    ]


async def test_an_empty_value_in_json_wipes_nothing_either(acme):
    await acme.add_subscriber("ann@example.com", fields={"city": "Bern", "plan": "gold"})

    await acme.import_csv('{"email": "ann@example.com", "metadata": {"city": "", "plan": null, "new": ""}}')

    assert (await acme.subscriber("ann@example.com")).fields == {"city": "Bern", "plan": "gold", "new": ""}


async def test_an_old_list_does_not_bring_back_someone_who_was_erased(acme, api, dump_tables):
    await acme.erase((await acme.add_subscriber("ann@example.com")).email)

    job = await acme.import_csv("email,name,tags\nANN@example.com,Annabel Lee,news\n")
    in_bulk = await api.post("subscribers/bulk", subscribers=[{"email": "ann@example.com"}])

    assert (job.tally, in_bulk.json()["failed"]) == ((0, 0, 1, 0), 1)
    stored = str(await dump_tables()).lower()
    assert ("ann@example.com" in stored, "annabel" in stored) == (False, False)


@pytest.mark.parametrize("seed", range(4))
async def test_the_preview_counts_what_the_import_then_does(site, acme, small_batches, dump_tables, seed):
    chance = random.Random(seed)

    def some_rows():
        cells = (("Ann", "Bo", ""), ("", "", "unsubscribed"), ("", "news", "News;vip"), ("", "Bern"), ("", "192.0.2.1"))
        addresses = [f"r{chance.randrange(60)}@example.com" for _ in range(45)] + ["broken"]
        rows = [",".join([address, *map(chance.choice, cells)]) for address in addresses]
        return "\n".join(["email,first name,status,tags,city,optin_ip", *rows])

    await acme.import_csv(some_rows())
    await site.sql("UPDATE organizations SET max_subscribers = 26")
    before = await dump_tables("import_jobs", "import_chunks", "import_batches", "import_errors")
    job = await acme.import_csv(some_rows(), is_confirmed=False)
    assert await dump_tables("import_jobs", "import_chunks", "import_batches", "import_errors") == before

    async with acme.tenant() as tenant:
        await jobs.confirm(tenant, job.id)

    assert (await acme.run_import(job.id)).counts == job.preview["counts"]
    assert min(job.preview["counts"].values()) > 0


async def test_a_worker_killed_halfway_is_followed_by_one_that_finishes(site, acme, folder):
    rows = [f"r{n}@example.com,news" if n % 1_000 else "broken" for n in range(22_000)]
    job = await acme.start_import("\n".join(["email,tags", *rows, "R1@example.com,vip"]))
    installation = Installation(folder, site.database.settings)

    async with installation.running("worker") as worker:
        await until(lambda: site.value("SELECT count(*) FROM subscribers"))
        worker.process.kill()
    assert await site.value("SELECT status FROM import_jobs") == "running"
    await site.sql("UPDATE import_jobs SET leased_until = now()")
    async with installation.running("worker"):
        await until(lambda: site.value("SELECT completed_at FROM import_jobs"))

    assert (await acme.run_import(job.id)).tally == (21_978, 0, 1, 22)
    tables = ("subscribers", "subscriber_tags", "subscription_history", "import_errors", "import_batches")
    assert [await site.value(f"SELECT count(*) FROM {table}") for table in tables] == [21_978, 21_979, 43_957, 22, 0]


async def test_a_reading_that_was_overtaken_by_a_change_leaves_nothing(site, acme, monkeypatch):
    job = await acme.start_import("email,gone\nann@example.com,x\nbroken,\n", is_confirmed=False)
    add = batches.Staging.add

    async def change_meanwhile(staging, entries):
        monkeypatch.setattr(batches.Staging, "add", add)
        await add(staging, entries)
        async with acme.tenant() as tenant:
            await jobs.update(tenant, job.id, jobs.ImportOptions(columns={"gone": "opt_out"}))

    monkeypatch.setattr(batches.Staging, "add", change_meanwhile)
    overtaken, read_again = await acme.run_import(job.id), await acme.run_import(job.id)

    assert (overtaken.status, overtaken.refused) == ("reading", {})
    assert (read_again.preview["statuses"], list(read_again.refused)) == ({"unsubscribed": 1}, [3])
