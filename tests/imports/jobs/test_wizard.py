"""An import in the dashboard and through the API."""

import csv
import io
import json
from uuid import UUID

from app.imports.jobs import jobs
from app.models.handles import across_tenants
from tests.support.clients.import_wizard import confirm, fill_form, run_job, submit, upload
from tests.support.files import as_xlsx, as_zip

UNCLEAR = "email,joined,status,Seats,Gone\nann@example.com,01/02/2024,paused,3,\nbo@example.com,,,4,x\n"


async def test_nothing_changes_before_the_preview_is_confirmed(site, acme):
    preview = await upload(acme, "email,name\nann@example.com,Ann Lee\n=cmd|x,Bad\x00\n", tag="Spring")
    assert (preview.all(".stat dd"), await acme.listed()) == (["1", "0", "0", "1"], [])
    assert preview.all("#columns option[selected]") == ["Email address", "First and last name"]

    done = await confirm(acme, preview)
    report = await acme.owner.get(f"{done.path}/errors")

    assert (done.all("h2")[0], done.all(".stat dd")) == ("The import is done", ["1", "0", "0", "1"])
    (_, (line, reason, row)) = csv.reader(io.StringIO(report.response.content.decode("utf-8-sig")))
    assert (line, "not a valid email address" in reason, row) == ("3", True, "'=cmd|x,Bad\ufffd")
    ann = await acme.subscriber("ann@example.com")
    assert (ann.last_name, ann.tag_names, ann.source) == ("Lee", ["Spring"], "import")
    assert await site.sql("SELECT DISTINCT source, actor FROM subscription_history") == [("import", "The owner")]
    assert await site.sql("SELECT preview, (SELECT count(*) FROM import_chunks) FROM import_jobs") == [(None, 0)]


async def test_questions_are_answered_and_the_mapping_is_corrected(site, acme):
    asking = await upload(acme, UNCLEAR)
    refused = await acme.owner.post(asking.path, confirmed=await site.value("SELECT revision FROM import_jobs"))
    assert (refused.status, "Answer this first" in refused.text, asking.all(".stat")) == (409, True, [])

    changes = {"answer-0-0": None, "value-0-1": "pending", "column-3": "number_field", "column-4": "opt_out"}
    await confirm(acme, await submit(acme, asking, changes))

    ann, bo = await acme.subscriber("ann@example.com"), await acme.subscriber("bo@example.com")
    assert (ann.status, ann.created_at.month, ann.fields, bo.status) == ("pending", 2, {"seats": 3}, "unsubscribed")
    assert await site.sql("SELECT key, label, type FROM custom_field_definitions") == [("seats", "Seats", "number")]


async def test_a_change_sent_with_the_confirmation_is_previewed_first(acme):
    preview = await upload(acme, "email,Gone\nann@example.com,x\n")

    changed = await confirm(acme, preview, {"column-1": "opt_out"})
    stale = await acme.owner.post(preview.path, **fill_form(preview, {}), confirmed=preview.typed("confirmed"))

    assert ("1 has unsubscribed" in changed.text, stale.status, await acme.listed()) == (True, 409, [])


async def test_a_sheet_is_left_out_and_refusals_name_their_part(acme):
    archive = as_zip({"a.csv": "email\nann@example.com\nbroken", "b.csv": "bo@example.com", "c.csv": "cy@example.com"})

    done = await confirm(acme, await submit(acme, await upload(acme, archive), {"part-1": "skip"}))

    assert await acme.listed() == ["ann", "cy"]
    assert (await acme.owner.get(f"{done.path}/errors")).text.endswith('"broken","a.csv"')


async def test_a_second_person_on_one_address_is_shown_and_overwrites_nothing(acme, api):
    rows = "home@example.com,Ann,Lee,1970,\nbo@example.com,Bo,,,\n"
    rows += "Home@example.com,Tom,Lee,2008,juniors\nbo@example.com,,Ek,,\n"

    preview = await upload(acme, "email,first name,last name,born,tags\n" + rows)
    done = await confirm(acme, preview)

    home, bo = await acme.subscriber("home@example.com"), await acme.subscriber("bo@example.com")
    assert (home.name, home.fields, home.tag_names, bo.name) == ("Ann Lee", {"born": "1970"}, ["juniors"], "Bo Ek")
    assert (done.all(".stat dd"), preview.all("#sharing td")) == (["2", "0", "2", "0"], done.all("#sharing td"))
    assert done.all("#sharing td")[::2] == ["4", "Home@example.com,Tom,Lee,2008,juniors"]
    assert "The person on line 2" in (await acme.owner.get(f"{done.path}/errors?skipped=true")).text
    errors = f"imports/{done.path.rpartition('/')[2]}/errors"
    assert [(await api.read(errors, skipped=skipped))["total"] for skipped in (True, False)] == [1, 0]


async def test_pasted_addresses(acme):
    nothing = await acme.owner.post("imports", kind="paste", pasted=" ", tag="Spring")
    sent = await acme.owner.post("imports", kind="paste", pasted="Ann <ann@example.com>, bo@example.com")

    await confirm(acme, await run_job(acme, sent))

    assert (nothing.errors, nothing.typed("tag")) == ({"pasted": "Paste some addresses."}, "Spring")
    assert (await acme.owner.post("imports")).errors == {"file": "Choose a file."}
    assert await acme.listed() == ["ann", "bo"]


async def test_an_unreadable_file_fails_with_its_reason(acme):
    assert "No column of email addresses was found." in (await upload(acme, "name\nAnn\n")).text


async def test_a_discarded_or_forgotten_upload_leaves_none_of_its_rows(site, acme, dump_tables, clock):
    discarded, _ = [await upload(acme, "email,name\nann@example.com,Annabel\nbroken,Annabel\n") for _ in range(2)]

    await acme.owner.post(f"{discarded.path}/cancellation")
    clock.advance(hours=25)
    async with across_tenants(site.database) as platform:
        await jobs.purge_unconfirmed(platform)

    left = await dump_tables()
    assert ("Annabel" in str(left), left["import_chunks"], left["import_batches"]) == (False, [], [])


async def test_the_api_asks_the_same_questions(acme, api):
    async def after_the_worker(answer):
        assert answer.is_success, answer.text
        await acme.run_import(UUID(answer.json()["id"]))
        return (await api.request("GET", f"imports/{answer.json()['id']}")).json()

    content = UNCLEAR + "broken\nbroken too\n"
    asking = await after_the_worker(await api.request("POST", "imports", content=content, params={"confirm": True}))
    path, answers = f"imports/{asking['id']}", {"date_order": "month-first", "status_words": {"paused": "active"}}
    too_soon = await api.post(f"{path}/confirm")
    previewed = await after_the_worker(await api.request("PATCH", path, json=answers))
    done = await after_the_worker(await api.post(f"{path}/confirm"))
    first = (await api.request("GET", f"{path}/errors", params={"limit": 1})).json()
    second = (await api.request("GET", f"{path}/errors", params={"cursor": first["cursor"]})).json()

    assert ([each["option"] for each in asking["questions"]], too_soon.status_code) == (list(answers), 409)
    assert previewed["expected"] == done["result"] == {"created": 2, "updated": 0, "skipped": 0, "refused": 2}
    assert ([page["items"][0]["line"] for page in (first, second)], second["cursor"]) == ([4, 5], None)


async def test_the_api_takes_a_form_once_for_one_idempotency_key(acme, api):
    def send(content, **form):
        query = {"confirm": True, "options": json.dumps({"status": "unsubscribed"})}
        files, headers = {"file": ("a.xlsx", content)}, {"Idempotency-Key": "1"}
        return api.request("POST", "imports", files=files, data=form, params=query, headers=headers)

    workbook = as_xlsx(List=[["ann@example.com"]])
    first, repeat, other = await send(workbook), await send(workbook), await send(b"bo@example.com")
    await acme.run_import(UUID(first.json()["id"]))

    assert (repeat.json(), other.is_success, first.json()["filename"]) == (first.json(), False, "a.xlsx")
    assert (await send(workbook, tag="ignored")).status_code == 422
    assert await acme.listed(status="unsubscribed") == ["ann"]
