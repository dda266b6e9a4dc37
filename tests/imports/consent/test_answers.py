"""Answering a question about consent in the dashboard, through the API and on the command line."""

import json
import shlex
from uuid import UUID

import pytest

from tests.support.clients.import_wizard import confirm, submit, upload, values_in
from tests.support.programs.installation import Installation

HEADER = "Email,Email Subscription Status\n"
SHOP = (
    HEADER + "ann@example.com,Subscribed\nbo@example.com,Unsubscribed\ncy@example.com,Unknown\ndi@example.com,unknown\n"
)
UNKNOWN = "Email Subscription Status=Unknown"


async def test_one_click_accepts_the_proposed_statuses(site, acme):
    asking = await upload(acme, SHOP)
    too_soon = await acme.owner.post(asking.path, confirmed=await site.value("SELECT revision FROM import_jobs"))
    still_asking = await submit(acme, asking, {}, fire_triggers="on")
    answered = await submit(acme, still_asking, {}, accepted="yes")
    await confirm(acme, answered)

    assert values_in(asking) == values_in(still_asking)
    assert values_in(asking) == [
        ("Unknown 2 rows Proposed", "Unconfirmed"),
        ("Unsubscribed 1 row", "Unsubscribed"),
        ("Subscribed 1 row", "Subscribed"),
    ]
    assert (too_soon.status, asking.all("#confirm-import")) == (409, [])
    assert answered.all("#summary") == [
        "1 person in this file will get your mail. 3 will not: 1 has unsubscribed or said no and 2 have not confirmed."
    ]
    assert (await acme.listed(status="active"), await acme.listed(status="pending")) == (["ann"], ["cy", "di"])


async def test_a_column_that_is_not_about_mail_stops_nobody_and_stays_a_field(acme):
    asking = await upload(acme, "email,Confirmed\nann@example.com,yes\nbo@example.com,no\n")

    await confirm(acme, await submit(acme, asking, {}, unrelated="Confirmed"))

    assert (await acme.listed(status="active"), (await acme.subscriber("bo@example.com")).fields) == (
        ["ann", "bo"],
        {"confirmed": "no"},
    )


async def test_the_preview_says_why_people_will_get_no_mail(site, acme):
    await acme.add_subscriber("left@example.com", status="unsubscribed")
    await acme.erase((await acme.add_subscriber("gone@example.com")).email)
    pausing = await acme.add_subscriber("resting@example.com")
    await site.as_reader(f"/p/{acme.fresh_token(pausing)}/pause", months=1)
    rows = ["ann,active", "bo,bounced", "cy,spam", "left,active", "gone,active", "resting,active"]

    preview = await upload(
        acme, "\n".join(["email,status", *(row.replace(",", "@example.com,") for row in rows), "x,"])
    )

    assert preview.all("#summary") == [
        "1 person in this file will get your mail. 5 will not: 1 has bounced, 1 has marked mail as spam, "
        "1 already gets no mail here, 1 has paused their mail and 1 was erased. "
        "1 row is refused, and will not be imported."
    ]


async def test_the_preview_warns_of_those_who_would_lose_their_mail(acme):
    await acme.add_subscriber("bo@example.com")

    job = await acme.import_csv(SHOP, is_confirmed=False)

    assert job.notices == ["1 person whom you mail now will get no more mail."]


class TestRemembering:
    NEXT = "email subscription status;EMAIL\nUNKNOWN;eve@example.com\n"

    async def test_the_next_file_with_those_headings_needs_no_answer(self, acme, rival):
        await acme.import_csv(SHOP, answers={UNKNOWN: "active"})

        preview = await upload(acme, self.NEXT)
        elsewhere, other_headings = (
            await rival.import_csv(self.NEXT),
            await acme.import_csv("x;" + self.NEXT.replace("\n", "\n1;", 1)),
        )

        assert (values_in(preview), "answers about an earlier file" in preview.text) == (
            [("UNKNOWN 1 row", "Subscribed")],
            True,
        )
        assert [job.tally for job in (elsewhere, other_headings)] == [(0, 0, 0, 1)] * 2

    async def test_a_new_value_is_still_asked_about(self, acme):
        await acme.import_csv(SHOP, answers={"Email Subscription Status=*": "active"})

        assert list((await acme.import_csv(HEADER + "eve@example.com,Unknown\nfay@example.com,Limbo\n")).refused) == [3]

    @pytest.mark.parametrize(
        "option",
        [{"answers": {UNKNOWN: "pending"}}, {"status_words": {"unknown": "pending"}}],
    )
    async def test_an_option_beats_it_and_is_remembered_in_its_place(self, acme, option):
        await acme.import_csv(SHOP, answers={UNKNOWN: "active"})

        await acme.import_csv(self.NEXT, **option)
        await acme.import_csv(self.NEXT.replace("eve", "fay"))

        assert await acme.listed(status="pending") == ["eve", "fay"]

    async def test_so_is_what_a_column_was_said_to_mean(self, acme):
        await acme.import_csv("email,Gone\nann@example.com,x\n", columns={"Gone": "opt_out"})

        await acme.import_csv("email,Gone\nbo@example.com,x\n")
        await acme.import_csv("email,Gone\ncy@example.com,x\n", columns={"GONE": "field"})

        assert await acme.listed(status="active") == ["cy"]

    async def test_a_column_that_was_said_to_be_a_field_is_asked_about_once_it_says_unsubscribed(self, acme):
        await acme.import_csv(
            "email,Status\nann@example.com,cancelled\nbo@example.com,blocked\n", columns={"Status": "field"}
        )
        content = "email,Status\ncy@example.com,cancelled\ndi@example.com,blocked\neve@example.com,unsubscribed\n"

        first, second = await acme.import_csv(content), await acme.import_csv(content)
        await acme.import_csv(content, answers={"Status=unsubscribed": "unsubscribed"})

        assert (list(first.refused), list(second.refused), "for “Status”" in first.notices[0]) == ([4], [4], True)
        assert await acme.listed(status="unsubscribed") == ["eve"]

    async def test_not_from_a_preview_that_was_never_confirmed(self, acme):
        await acme.import_csv(SHOP, answers={UNKNOWN: "active"}, is_confirmed=False)

        assert (await acme.import_csv(self.NEXT)).tally == (0, 0, 0, 1)


async def test_a_doubt_holds_back_every_row_of_that_address(acme):
    rows = "ann@example.com,Subscribed\nbo@example.com,Unsubscribed\nANN@example.com,Unknown\nbo@example.com,Unknown\n"

    job = await acme.import_csv(HEADER + rows)

    assert (job.tally, job.refused[2]) == ((1, 0, 0, 3), "Another row with this address leaves its consent unclear.")
    assert await acme.listed(status="unsubscribed") == await acme.listed() == ["bo"]


async def test_a_program_finishes_without_the_rows_in_doubt_or_answers_first(acme, api):
    async def after_the_worker(answer):
        assert answer.is_success, answer.text
        await acme.run_import(UUID(answer.json()["id"]))
        return await api.read(f"imports/{answer.json()['id']}", expand="status_columns,summary")

    hurried = await after_the_worker(await api.request("POST", "imports", content=SHOP, params={"confirm": True}))
    errors = (await api.read(f"imports/{hurried['id']}/errors"))["items"]
    asking = await after_the_worker(await api.request("POST", "imports", content=SHOP))
    [question] = asking["questions"]
    answer = {question["option"]: {question["name"]: "unsubscribed"}}
    answered = await after_the_worker(await api.patch(f"imports/{asking['id']}", **answer))
    await after_the_worker(await api.post(f"imports/{asking['id']}/confirm"))

    assert (hurried["status"], [error["line"] for error in errors]) == ("completed", [4, 5])
    assert "the API’s option “answers”" in errors[0]["reason"]
    assert asking["status_columns"][0]["values"][0] == {
        "value": "Unknown",
        "count": 2,
        "status": "pending",
        "is_proposal": True,
    }
    assert answered["summary"].endswith("3 will not: 3 have unsubscribed or said no.")
    assert await acme.listed(status="unsubscribed") == ["bo", "cy", "di"]


async def test_the_command_finishes_and_names_a_flag_that_works(site, acme, folder):
    def run(*more):
        return Installation(folder, site.database.settings).run(
            "import", "-", "--org", "acme", *more, stdin=SHOP.encode()
        )

    first = await run("--json")
    result = json.loads(first.out)
    flag = result["errors"][0]["reason"].partition("such as ")[2].partition(", or with")[0]
    rehearsal, second = await run("--dry-run", "--accept-proposals"), await run(*shlex.split(flag))

    assert (first.status, result["created"], result["refused"]) == (0, 2, 2)
    assert "1 person in this file will get your mail. 3 will not" in rehearsal.out
    assert (second.status, await acme.listed(status="pending")) == (0, ["cy", "di"])


async def test_an_answer_for_a_column_that_is_not_there_is_not_ignored(acme):
    assert "no column “Stauts”" in (await acme.import_csv(SHOP, answers={"Stauts=Unknown": "active"})).failure
