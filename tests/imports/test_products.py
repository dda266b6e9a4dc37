"""Other products' exports, as they come and as people save them again."""

import csv
import io
import json
from pathlib import Path

import pytest

from tests.support.files import as_ods, as_xls, as_xlsx, as_zip, read

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())


def rows_in(name):
    text = (FILES / name).read_bytes().decode("cp1252" if "german" in name else "utf-8-sig")
    return list(csv.reader(io.StringIO(text), delimiter=";" if ";" in text.splitlines()[0] else ","))


def written(rows, **dialect):
    csv.writer(output := io.StringIO(), **dialect).writerows(rows)
    return output.getvalue()


def shortened(row):
    return row if not row or row[-1] else shortened(row[:-1])


RESAVED = {
    "utf-16 with tabs": lambda rows: written(rows, delimiter="\t").encode("utf-16"),
    "windows with sep": lambda rows: ("sep=;\r\n" + written(rows, delimiter=";")).encode("cp1252"),
    "old mac": lambda rows: written(rows).replace("\r\n", "\r").encode("mac_roman"),
    "all quoted with bars": lambda rows: written(rows, delimiter="|", quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "titled and ragged": lambda rows: written([["Export, March"], [], *map(shortened, rows), [], ["", ""]]),
    "padded": lambda rows: written([[f" {cell} " for cell in row] for row in rows]),
    "reversed": lambda rows: written([row[::-1] for row in rows]),
    "shouted header": lambda rows: written([[cell.upper() for cell in rows[0]], *rows[1:]]),
    "xlsx": lambda rows: as_xlsx(List=rows),
    "xls": lambda rows: as_xls(List=rows),
    "ods": lambda rows: as_ods(List=rows),
    "zip": lambda rows: as_zip({"export/list.csv": written(rows), "__MACOSX/export/._list.csv": "\x00\x05"}),
}


async def check(team, job, expected):
    assert (job.status, job.counts["created"]) == ("completed", len(expected))
    for wanted in expected:
        got = await team.subscriber(wanted["email"])
        kept = {key: got.fields.get(key) for key in wanted.get("metadata", ())}
        found = vars(got) | {"tags": got.tag_names, "created_on": str(got.created_at.date()), "metadata": kept}
        assert {key: found[key] for key in wanted} == wanted


@pytest.mark.parametrize("name", EXPECTED)
async def test_an_export_needs_no_mapping(acme, name):
    job = await acme.import_csv((FILES / name).read_bytes(), name=name)

    assert list(job.refused) == EXPECTED[name]["error_lines"]
    await check(acme, job, EXPECTED[name]["subscribers"])


@pytest.mark.parametrize("way", RESAVED)
def test_saved_again_each_gives_the_same_people(way):
    for name in (name for name in EXPECTED if name.endswith(".csv")):
        found = read(RESAVED[way](rows_in(name)))

        assert (found.people, found.refused) == (read((FILES / name).read_bytes()).people, {}), name


async def test_mailchimps_archive_keeps_statuses_and_proof_of_consent(site, acme):
    names = [name for name in EXPECTED if "mailchimp" in name]
    archive = as_zip({name: (FILES / name).read_bytes() for name in names})

    job, again = await acme.import_csv(archive), await acme.import_csv(archive)

    await check(acme, job, [person for name in names for person in EXPECTED[name]["subscribers"]])
    page = await acme.owner.get(f"subscribers/{(await acme.subscriber('zoe@example.com')).id}")
    assert page.all("#proof dd") == ["Import", "12 Feb 2021, 10:54192.0.2.7", "12 Feb 2021, 10:55192.0.2.7"]
    assert (again.tally, await site.value("SELECT count(*) FROM consent_records")) == ((0, 0, 4, 0), 4)


def test_substacks_logs_of_who_got_each_post_are_no_lists():
    log = "post_id,timestamp,email\n1,2024-01-01,removed@example.com\n"
    files = {"email_list.csv": (FILES / "substack.csv").read_bytes(), "posts.csv": "post_id,title\n1,Hello\n"}

    found = read(as_zip(files | {"posts/1.delivers.csv": log, "posts/1.opens.csv": log, "posts/1.html": "<p>"}))

    assert [person.email for person in found.people] == ["free@example.com", "quiet@example.com"]
    assert list(found.parts) == ["email_list.csv", "posts.csv", "3 more"]


def test_listmonks_blind_spot_is_warned_of():
    assert "left only one list" in read((FILES / "listmonk.csv").read_bytes()).notices[0]


def test_brevo_writes_the_day_first_and_mostly_leaves_its_opt_in_empty():
    rows = ["a@example.com;;02-04-2022;02-04-2022", "b@example.com;Yes;;", "c@example.com;No;;"]

    people = read("\n".join(["EMAIL;OPT_IN;ADDED_TIME;MODIFIED_TIME", *rows])).people

    assert ([person.status for person in people], people[0].created_at.month) == (["active"] * 2 + ["unsubscribed"], 4)


def test_outlooks_wide_rows_with_their_placeholders():
    others = [f"User {n}" for n in range(80)]
    named = ["First Name", "Last Name", "Birthday", "Categories", "E-mail Address", "E-mail Display Name"]
    rows = [
        [*others, *named, "E-mail 2 Address", "Gender", "Notes"],
        [""] * 80 + ["Ann", "Lee", "0/0/00", "Choir;Board", "ann@example.com", "", "a@example.org", "", "One\r\nTwo"],
        [""] * 80 + ["The", "Plumber", "0/0/00", "", "", "", "", "Unspecified", ""],
    ]

    found = read(written(rows, quoting=csv.QUOTE_ALL).encode("cp1252"))

    [ann] = found.people
    assert (ann.email, ann.last_name, ann.tags) == ("ann@example.com", "Lee", ["Choir", "Board"])
    assert ann.fields == {"e_mail_2_address": "a@example.org", "notes": "One\nTwo"}
    assert found.refused == {4: "This row has no email address."}
