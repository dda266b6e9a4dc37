import asyncio
import csv
import io
from uuid import UUID

import pytest

from app.audience import tags
from app.imports import batches, runner


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(runner, "BATCH_ROWS", 10)


async def test_an_upload_shows_its_progress_and_then_its_report(site, acme):
    content = "email,name\nann@example.com,Ann Lee\n=cmd|x,Bad\x00\n"

    waiting = await acme.owner.post("imports", files={"file": ("list.csv", content)}, tag="Spring")
    await runner.run(site.database, acme.id, UUID(waiting.path.rpartition("/")[2]))
    done, report = await acme.owner.get(waiting.path, htmx=True), await acme.owner.get(f"{waiting.path}/errors")

    assert (len(waiting.html.css("#progress[hx-trigger]")), len(done.html.css("#progress[hx-trigger]"))) == (1, 0)
    assert done.all(".stat dd") == ["1", "0", "0", "1"]
    (_, (line, reason, row)) = csv.reader(io.StringIO(report.response.content.decode("utf-8-sig")))
    assert (line, "not a valid email address" in reason, row) == ("3", True, "'=cmd|x,Bad\ufffd")
    ann = await acme.subscriber("ann@example.com")
    assert (ann.last_name, ann.tag_names) == ("Lee", ["Spring"])
    assert await site.sql("SELECT DISTINCT source, actor FROM subscription_history") == [("import", "The owner")]
    assert await site.value("SELECT count(*) FROM import_chunks") == 0


async def test_no_file_is_asked_for_again(acme):
    page = await acme.owner.post("imports", tag="Spring")

    assert (page.errors, page.typed("tag")) == ({"file": "Choose a file."}, "Spring")


async def test_an_unreadable_file_fails_with_its_reason(acme):
    job = await acme.import_csv("name\nAnn\n")

    assert "No column of email addresses was found." in (await acme.owner.get(f"imports/{job.id}")).text


async def test_an_update_adds_and_an_empty_cell_wipes_nothing(site, acme):
    await acme.add_subscriber("ann@example.com", await acme.add_tag("News"), first_name="Ann", fields={"city": "Bern"})
    content = "email,first name,last name,city,plan,tags\nann@example.com,,Lee,,gold,news;vip\n"

    first, second = await acme.import_csv(content), await acme.import_csv(content)

    ann = await acme.subscriber("ann@example.com")
    assert (ann.name, ann.fields, ann.tag_names) == ("Ann Lee", {"city": "Bern", "plan": "gold"}, ["News", "vip"])
    assert (first.counts, second.counts) == ((0, 1, 0, 0), (0, 0, 1, 0))
    assert await site.sql("SELECT is_public FROM tags WHERE name = 'vip'") == [(False,)]


@pytest.mark.parametrize("apart", [0, 15])
@pytest.mark.parametrize("order", [1, -1])
async def test_the_stricter_status_wins_when_an_address_repeats(acme, small_batches, apart, order):
    between = [f"r{n}@example.com," for n in range(apart)]
    rows = ["ann@example.com,active", *between, "ANN@example.com,unsubscribed"][::order]

    job = await acme.import_csv("\n".join(["email,status", *rows]))

    assert ((await acme.subscriber("ann@example.com")).status, job.created_count) == ("unsubscribed", apart + 1)


async def test_an_interrupted_import_resumes_with_the_right_counts(site, acme, small_batches, monkeypatch):
    rows = [f"r{n}@example.com" if n % 7 else "broken@" for n in range(35)]
    job = await acme.start_import("\n".join(["email", *rows]))
    apply = batches.apply

    async def die_in_the_third_batch(tenant, running, entries):
        await apply(tenant, running, entries)
        if running.rows_done == 30:
            raise ConnectionResetError

    with monkeypatch.context() as patch, pytest.raises(ConnectionResetError):  # noqa: PT012
        patch.setattr(batches, "apply", die_in_the_third_batch)
        await runner.run(site.database, acme.id, job.id)
    assert "20 of 35 rows" in (await acme.owner.get(f"imports/{job.id}")).text
    await site.sql("UPDATE import_jobs SET leased_until = now()")
    await asyncio.gather(*(runner.run(site.database, acme.id, job.id) for _ in range(2)))

    page = await acme.owner.get(f"imports/{job.id}")
    assert (page.all(".stat dd"), page.all("td.snug")) == (["30", "0", "0", "5"], ["2", "9", "16", "23", "30"])


async def test_two_imports_of_the_same_people_at_once_create_each_once(acme, small_batches):
    rows = [f"r{n}@example.com,news" for n in range(60)]

    jobs = await asyncio.gather(*(acme.import_csv("\n".join(["email,tags", *rows[::order]])) for order in (1, -1)))

    assert (sum(job.created_count for job in jobs), {job.status for job in jobs}) == (60, {"completed"})


async def test_rows_past_the_tag_limit_are_refused_but_an_opt_out_is_kept(acme, monkeypatch):
    monkeypatch.setattr(tags, "MAX_TAGS", 1)

    job = await acme.import_csv("email,tags,status\na@example.com,x,\nb@example.com,y,\nc@example.com,z,unsubscribed\n")

    assert (list(job.refused), (await acme.subscriber("c@example.com")).status) == ([3], "unsubscribed")
