import asyncio
import json

import pytest

from tests.conftest import settings_for
from tests.support.programs.installation import Installation, free_port

LIST = "email,first name,tags\nzoe@example.com,Zoë,news\nbroken,,\nZOE@example.com,,\n"


@pytest.fixture
def postwren(database, folder):
    return Installation(folder, database.settings).run


async def test_org_create_and_login_link_lead_into_the_dashboard(site, postwren):
    made = await postwren("org", "create", "Acme Ltd", "--owner", "Ada@example.com", "--plan", "starter", "--json")
    link = await postwren("login-link", "ADA@example.com")

    stored = await site.sql("SELECT id::text, slug, max_subscribers, is_platform_admin FROM organizations")
    assert stored == [(json.loads(made.out)["id"], json.loads(made.out)["slug"], 5_000, False)]
    assert (link.out.count("\n"), link.err) == (1, "")
    assert (await site.visitor().post(link.out[link.out.index("/sign-in") :].strip())).path == "/o/acme-ltd"


async def test_import_rehearses_then_imports_and_export_gives_it_back(site, acme, postwren, folder):
    (folder / "list.csv").write_text(LIST)

    rehearsal = await postwren("import", "list.csv", "--org", "acme", "--tag", "spring", "--dry-run", "--json")
    assert await site.sql("SELECT id FROM subscribers UNION SELECT id FROM tags UNION SELECT id FROM import_jobs") == []
    real = await postwren("import", "-", "--org", "acme", "--tag", "spring", "--json", stdin=LIST.encode())
    as_json, as_csv = await asyncio.gather(
        postwren("export", "--org", "acme", "--format", "jsonl"), postwren("export", "--org", "acme")
    )

    result = json.loads(real.out)
    assert (real.status, real.err, rehearsal.out) == (0, "", real.out)
    assert (result["created"], result["updated"], result["skipped"]) == (1, 0, 1)
    assert [(error["line"], sorted(error)) for error in result["errors"]] == [(3, ["line", "reason"])]
    assert json.loads(as_json.out)["tags"] == ["news", "spring"]
    assert as_csv.out.startswith('"email","first_name"')
    assert '"zoe@example.com","Zoë","","active","news, spring"' in as_csv.out


async def test_the_export_for_excel_is_the_dashboards(acme, postwren):
    await acme.add_subscriber("zoe@example.com", first_name="Zoë")

    for_excel, as_json = await asyncio.gather(
        postwren("export", "--org", "acme", "--excel"), postwren("export", "--org", "acme", "--excel", "--format=jsonl")
    )

    assert for_excel.out.encode() == (await acme.owner.get("subscribers/export")).response.content
    assert (as_json.status, as_json.out, "--excel is for CSV" in as_json.err) == (2, "", True)


async def test_an_ambiguous_file_names_each_cause_and_the_flag_that_settles_it(site, acme, postwren, folder):
    (folder / "a.csv").write_text("Work,Home,Joined,Status\na@example.com,b@example.com,01/02/2024,on hold\n")
    command = ("import", "a.csv", "--org", "acme")

    asking = await postwren(*command)
    assert (asking.status, asking.err.count("\n"), await site.sql("SELECT id FROM import_jobs")) == (1, 1, [])
    for said in (
        "--email-column Work or --email-column Home",
        "“01/02/2024”",
        "--date-order day-first",
        "--status-word 'on hold=X'",
    ):
        assert said in asking.err
    settled = await postwren(*command, "--email-column=home", "--date-order=day-first", "--status-word=on hold=pending")

    bo = await acme.subscriber("b@example.com")
    assert (settled.status, bo.status, bo.created_at.month) == (0, "pending", 2)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("login-link nobody@example.com", "Nobody has an account"),
        ("org create Acme --owner ada@", "is not a valid email address"),
        ("org create Acme --owner ada@example.com --plan gold", "--plan"),
        ("export --org nowhere", "no organization with the slug 'nowhere'"),
        ("import missing.csv --org acme", "No such file"),
        ("export --org acme --segment gone", "no segment named “gone”"),
        ("import - --org acme --column a=b", "--column: “b” is not one of"),
        ("import - --org acme", "This file is empty."),
    ],
)
async def test_a_failure_is_one_clear_line(acme, postwren, command, message):
    result = await postwren(*command.split())

    assert (result.status > 0, result.out, result.err.count("\n"), message in result.err) == (True, "", 1, True)


async def test_a_database_that_is_missing_or_behind_is_named(postgres, folder):
    missing = Installation(folder, settings_for(f"postgres://u:hunter2@127.0.0.1:{free_port()}/x"))
    with postgres.database() as name:
        behind = Installation(folder, settings_for(postgres.url_of(name)))
        unreachable, unmigrated = await asyncio.gather(missing.run("migrate"), behind.run("web"))

    assert unreachable.err.startswith("postwren: The database cannot be used:")
    assert (unreachable.err.count("\n"), "hunter2" in unreachable.err) == (1, False)
    assert unmigrated.err == "postwren: The database is not up to date. Run `postwren migrate` first.\n"
