import asyncio
import stat
import zipfile
from contextlib import aclosing
from dataclasses import replace

import psycopg
import pytest

from app.core.config import key_file
from app.core.db import migrations
from app.core.db.database import Database
from app.core.errors import Conflict, Misconfigured
from app.core.security.signing import Keys
from app.maintenance import backups
from app.models.base import Base
from app.webhooks import endpoints
from tests.conftest import settings_for
from tests.support.programs.installation import Installation
from tests.support.programs.servers import external_postgres
from tests.support.site import Site


async def back_up(site, path, progress=lambda _: None):
    await backups.back_up(site.database, path, with_keys=False, progress=progress)
    return path


async def restore(site, path):
    await backups.restore(site.database, path, lambda _: None)


async def rows_in(site):
    selecting = "SELECT to_jsonb(t)::text FROM {} t ORDER BY id"
    return {name: await site.sql(selecting.format(name)) for name in Base.metadata.tables}


def rewritten(path, change):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(changed := path.with_name("changed.zip"), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return changed


@pytest.fixture
async def empty(postgres):
    with postgres.database() as name:
        async with aclosing(Database(settings_for(postgres.url_of(name)))) as database:
            yield Site(None, database)


@pytest.mark.external
async def test_everything_comes_back_in_an_older_postgres(site, acme, create_records, tmp_path):
    ids = await create_records(acme)
    await acme.add_subscriber("zoë@example.com", first_name="\\N", fields={"note": "a\tb\r\n\\.\n🎉", "n": 0.1})
    await back_up(site, file := tmp_path / "backup.zip")

    with external_postgres() as server:
        async with aclosing(Database(settings_for(server.url))) as database:
            await migrations.migrate(database)  # As a Procfile host's release does.
            await restore(restored := Site(None, database), file)

            before = await rows_in(site)
            assert await rows_in(restored) == before
            assert sum(map(bool, before.values())) > 35
            with pytest.raises(Exception, match="foreign key"):
                await restored.sql("UPDATE subscriber_tags SET tag_id = gen_random_uuid()")
            await site.database.aclose()
            site.database.dsn = database.dsn
            await site.as_reader(f"/u/{ids['token']}", **{"List-Unsubscribe": "One-Click"})
            assert (
                await restored.value("SELECT status FROM subscribers WHERE email = 'ann@example.com'") == "unsubscribed"
            )
            async with acme.tenant() as tenant:
                [endpoint] = await tenant.repository(endpoints.Endpoint).get_many()
                assert endpoints.list_secrets(tenant, endpoint)[0].startswith("whsec_")
            await site.database.aclose()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


async def test_a_backup_is_of_one_moment_while_others_write(site, acme, empty, postgres, tmp_path):
    def write_meanwhile(table):
        adding = (
            f"INSERT INTO subscribers (organization_id, email, status) VALUES ('{acme.id}', "
            f"'{table}@example.com', 'active')"
        )
        type(postgres)(site.database.settings.database_url).run(adding)

    await acme.add_subscriber("ann@example.com")

    await restore(empty, await back_up(site, tmp_path / "backup.zip", write_meanwhile))

    assert await empty.sql("SELECT email FROM subscribers") == [("ann@example.com",)]
    assert await site.value("SELECT count(*) FROM subscribers") > 50


async def test_a_backup_of_an_older_schema_is_brought_up_to_date(site, acme, empty, tmp_path):
    await acme.add_subscriber("ann@example.com")
    await site.sql("UPDATE organizations SET has_old_domains = true")  # As the upgrade marks every one.
    before = await rows_in(site)
    await migrations.migrate(site.database, "0018")
    await site.sql("CREATE TABLE someone_elses (id int)")

    await restore(empty, await back_up(site, tmp_path / "backup.zip"))

    assert (await rows_in(empty), await migrations.get_version(empty.database)) == (before, migrations.versions()[-1])


async def test_what_cannot_be_restored_whole_changes_nothing(site, acme, empty, tmp_path):
    await acme.add_many(3)
    await site.sql(
        "INSERT INTO used_keys (fingerprint, is_retired) VALUES (:f, false)", f=site.database.settings.keys.fingerprint
    )
    file, before = await back_up(site, tmp_path / "backup.zip"), await rows_in(site)
    (cut := tmp_path / "cut.zip").write_bytes(file.read_bytes()[:-200])

    with pytest.raises(Conflict, match="already has data"):
        await restore(site, file)
    with pytest.raises(Conflict, match="is damaged"):
        await restore(empty, cut)
    with pytest.raises(Conflict, match="is damaged"):
        await restore(empty, rewritten(file, lambda name, content: b"" if "subscribers" in name else content))
    newest = f'"{migrations.versions()[-1]}"'.encode()
    with pytest.raises(Misconfigured, match="This backup is from a newer Postwren"):
        await restore(empty, rewritten(file, lambda _, content: content.replace(newest, b'"9999"')))
    empty.database.settings = replace(empty.database.settings, keys=Keys("another key" * 4))
    with pytest.raises(Misconfigured, match="made under another secret key"):
        await restore(empty, file)

    assert (await rows_in(site), await migrations.get_version(empty.database)) == (before, None)


async def test_a_backup_replaces_only_another(site, tmp_path):
    (other := tmp_path / "notes.txt").write_text("Keep me")
    await back_up(site, await back_up(site, tmp_path / "backup.zip"))

    with pytest.raises(Conflict, match="is no backup"):
        await back_up(site, other)
    with pytest.raises(Conflict, match="could not be written: No such file"):
        await back_up(site, tmp_path / "nowhere/backup.zip")

    assert (sorted(each.name for each in tmp_path.iterdir()), other.read_text()) == (
        ["backup.zip", "notes.txt"],
        "Keep me",
    )


async def test_from_one_built_in_database_to_another_with_its_rotated_keys(folder):
    for name in ("old", "new"):
        (folder / name).mkdir()
    folder.chmod(0o755)
    old, new, file = Installation(folder / "old"), Installation(folder / "new"), folder / "backup.zip"
    await old.run("org", "create", "Acme", "--owner", "ada@example.com")
    await old.run("key", "rotate")

    made, nothing = await old.run("backup", file), await new.run("backup", file)
    assert (
        nothing.status,
        nothing.err.startswith("postwren: There is no Postwren database in"),
        list(new.folder.iterdir()),
    ) == (
        1,
        True,
        [],
    )
    restored = await new.run("restore", file)
    again, link = await asyncio.gather(new.run("restore", file), new.run("login-link", "ada@example.com"))

    assert made.out.startswith(f"Wrote 1 organization and 0 subscribers to {file}.\nIt holds the secret key too")
    assert (restored.status, restored.err, link.status) == (0, "", 0)
    keys = [(each.folder / "secret-key").read_text().split() for each in (old, new)]
    assert (keys[0], len(keys[0])) == (keys[1], 2)
    assert (again.status, again.err.count("\n"), "already has data" in again.err) == (1, 1, True)


def test_keys_made_since_the_backup_are_kept(tmp_path):
    key_file.replace(tmp_path, Keys("third", ("second",)))

    key_file.adopt(tmp_path, Keys("second", ("first",)))
    assert key_file.read(tmp_path) == Keys("third", ("second", "first"))

    key_file.adopt(tmp_path, Keys("unrelated"))
    assert sorted(each.read_text() for each in tmp_path.iterdir()) == ["third\nsecond\nfirst\n", "unrelated\n"]


async def test_nothing_is_restored_under_a_running_server(site, acme, empty, tmp_path):
    await migrations.migrate(empty.database)
    file = await back_up(site, tmp_path / "backup.zip")

    with (
        psycopg.connect(empty.database.settings.database_url, application_name="postwren 1"),
        pytest.raises(Conflict, match="Postwren is running"),
    ):
        await restore(empty, file)
