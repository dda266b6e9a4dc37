import json
from contextlib import aclosing

import pytest

from app.core.db.database import Database
from app.core.security.signing import Keys
from app.maintenance import doctor
from tests.conftest import SECRET_KEY, settings_for
from tests.doubles.smtp import MailServer
from tests.maintenance.test_keys import NEW, use
from tests.support.programs.installation import Installation, free_port
from tests.support.waiting import until


async def said(findings):
    return {each.check: f"{each.verdict}: {each.message}" async for each in findings}


async def test_a_sound_installation_passes_and_a_stopped_one_fails(site, smtp, live_url, folder):
    installation = Installation(folder, site.database.settings, POSTWREN_BASE_URL=live_url, POSTWREN_SMPT_URL="x")
    async with site.run_worker():
        await until(lambda: site.value("SELECT count(*) FROM worker_heartbeats"))
        sound = await installation.run("doctor", "--json")
    installation.env["POSTWREN_BASE_URL"] = installation.url
    stopped = await installation.run("doctor")

    assert (sound.status, {each["check"]: each["verdict"] for each in json.loads(sound.out)}) == (
        0,
        dict.fromkeys(("database", "migrations", "worker", "secret key", "provider"), "ok")
        | dict.fromkeys(("settings", "base URL"), "warning"),
    )
    assert "POSTWREN_SMPT_URL is no setting, and is ignored. Did you mean POSTWREN_SMTP_URL?" in sound.out
    assert (stopped.status, stopped.err, smtp.received) == (1, "postwren: To mend: worker, base URL.\n", [])
    assert "failed  worker      None is alive, so no mail leaves. Run `postwren start`" in stopped.out


@pytest.mark.parametrize(("version", "mend"), [("0003", "Run `postwren migrate` first"), ("9999", "Upgrade Postwren")])
async def test_another_schema_is_named(site, version, mend):
    await site.sql("UPDATE alembic_version SET version_num = :version", version=version)

    assert mend in (await said(doctor.check_database(site.database)))["migrations"]


async def test_each_service_that_fails_is_named_with_its_setting(site):
    nowhere = f"127.0.0.1:{free_port()}"
    async with MailServer() as smtp, aclosing(Database(settings_for(f"postgres://me:hunter2@{nowhere}/x"))) as gone:
        site.set_env(POSTWREN_SMTP_URL=f"smtp://me:hunter2@127.0.0.1:{smtp.port}")
        site.configure(redis_url=f"redis://{nowhere}", base_url=f"http://{nowhere}")
        found = await said(doctor.check_database(gone)) | await said(doctor.check_services(site.database.settings))

    settings = {
        "database": "DATABASE_URL",
        "queue": "REDIS_URL",
        "provider": "POSTWREN_SMTP_URL",
        "base URL": "POSTWREN_BASE_URL",
    }
    assert {check: (text[:6], settings[check] in text) for check, text in found.items()} == dict.fromkeys(
        settings, ("failed", True)
    )
    assert "hunter2" not in str(found)


async def test_resends_key_is_tried(site, resend):
    site.configure(base_url=f"http://127.0.0.1:{free_port()}")
    assert (await said(doctor.check_services(site.database.settings)))["provider"] == "ok: Resend takes the key."

    site.set_env(RESEND_API_KEY="re_wrong")

    assert (await said(doctor.check_services(site.database.settings)))["provider"].startswith(
        "failed: Resend refused the API key."
    )


async def test_a_rotation_that_is_half_done_is_noticed(site):
    await use(site, SECRET_KEY)
    await use(site, NEW, SECRET_KEY)
    assert "run `postwren key reseal`" in (await said(doctor.check_database(site.database)))["secret key"]

    site.configure(keys=Keys(NEW))

    assert (await said(doctor.check_database(site.database)))["secret key"].startswith("failed: The secret key is not")
