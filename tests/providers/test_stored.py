"""An organization's provider through an upgrade, a downgrade, a rotation of the key and an export."""

import io
import json
import zipfile

import pytest

from app.cli import runtime
from app.core.db import migrations
from app.core.errors import Conflict, Misconfigured
from app.core.security.signing import Keys
from app.delivery import sending_config
from app.delivery.engine.engine import Engine
from app.models.handles import across_tenants
from app.providers import stored
from tests.conftest import SECRET_KEY as OLD
from tests.doubles.resend import error
from tests.doubles.sns import TOPIC
from tests.maintenance.test_keys import NEW, reseal, use
from tests.support.programs.installation import Installation
from tests.support.waiting import until

BEFORE = migrations.versions()[migrations.versions().index(stored.SINCE) - 1]
WEBHOOK_SECRET = "whsec_" + "c2VjcmV0" * 4
SMTP = {"host": "receiver.test", "port": 465, "implicit_tls": True, "username": "mé", "ses_topic_arn": TOPIC}
CONFIGS = [
    {"api_key": "re_acme", "webhook_secret": WEBHOOK_SECRET, "mirrors_contacts": True},
    SMTP | {"password": ' pass "wörd" '},
]


@pytest.fixture
async def saved(acme, rival):
    for team, kind, config in zip((acme, rival), ("resend", "smtp"), CONFIGS, strict=True):
        await team.owner.post("sending/provider", kind=kind, from_address="a@example.com", rate="14/s", **config)


@pytest.fixture
async def upgraded(site, saved):
    """As a migration leaves them, which had no key."""
    async with across_tenants(site.database) as platform:
        await stored.make_envelopes(platform)
    await migrate(site, BEFORE)
    await migrate(site, "head")


async def migrate(site, version):
    keys = site.database.settings.keys
    site.configure(keys=Keys("a key that opens nothing, as during a restore"))
    try:
        await migrations.migrate(site.database, version)
    finally:
        site.configure(keys=keys)
        await site.database.aclose()


async def read_ciphertexts(site):
    """Fails unless each is one ciphertext."""
    rows = await site.sql("SELECT config FROM mail_providers ORDER BY kind")
    return [json.loads(site.database.settings.keys.decrypt(config)) for (config,) in rows]


async def test_an_upgraded_provider_works_at_once_and_is_one_ciphertext_after_a_start(site, acme, resend, upgraded):
    resend.keys = {"re_acme"}
    assert "took a mail" in (await acme.owner.post("sending/tests", htmx=True)).text

    async with runtime.open_database(site.database.settings, runtime.Schema.MIGRATED):
        assert await read_ciphertexts(site) == CONFIGS


async def test_a_batch_that_was_in_doubt_before_the_upgrade_is_repeated_as_it_was(site, acme, resend):
    everyone = await acme.add_many(2)
    resend.before = lambda _: error(503, "service_unavailable")
    await acme.send()
    async with Engine.running(site.database):
        await until(lambda: resend.batches)
    resend.before = lambda _: None

    await migrate(site, BEFORE)
    await migrate(site, "head")
    await site.deliver()

    assert resend.recipients == everyone
    assert len({(call.headers["idempotency-key"], call.body) for call in resend.batches}) == 1


async def test_a_domain_stays_in_the_scope_that_earlier_versions_stored(site, acme, rival, upgraded):
    scopes = []
    for team in (acme, rival):
        async with team.tenant() as tenant:
            scopes.append((await sending_config.get_provider(tenant)).domain_scope)

    assert scopes == ["own resend ca8cbdf2f7c4bd307539f6ea9c9de45f", "smtp"]


async def test_a_save_keeps_the_secrets_and_copies_contacts_again_only_for_a_new_key(site, acme, upgraded):
    await acme.add_subscriber("ann@example.com")
    page = await acme.owner.get("sending/provider")

    for api_key, changes in (("", 0), ("re_other", 1)):
        await acme.owner.submit(page, api_key=api_key)

        config = await site.value("SELECT config FROM mail_providers WHERE kind = 'resend'")
        assert json.loads(site.database.settings.keys.decrypt(config)) == CONFIGS[0] | {"api_key": api_key or "re_acme"}
        assert await site.value("SELECT count(*) FROM contact_changes") == changes


async def test_going_down_gives_the_old_columns_back(site, saved, folder):
    with pytest.raises(Conflict, match="Go down with `postwren migrate --to`"):
        await migrate(site, BEFORE)

    result = await Installation(folder, site.database.settings).run("migrate", "--to", BEFORE, "--delete-newer-data")

    assert result.status == 0, result.err
    columns = "host, port, implicit_tls, username, ses_topic_arn, rate, mirrors_contacts, secret, webhook_secret"
    rows, keys = await site.sql(f"SELECT {columns} FROM mail_providers ORDER BY kind"), site.database.settings.keys
    assert [(*row[:-2], *(each and keys.decrypt(each).decode() for each in row[-2:])) for row in rows] == [
        ("", 587, False, "", "", "14/s", True, "re_acme", WEBHOOK_SECRET),
        (*SMTP.values(), "14/s", False, ' pass "wörd" ', None),
    ]


async def test_going_down_is_refused_with_a_provider_that_was_not_known_then(site, saved):
    await site.sql("UPDATE mail_providers SET kind = 'pigeon'")

    with pytest.raises(Conflict, match="do not know the mail provider pigeon"):
        await migrate(site, BEFORE)


@pytest.mark.parametrize("state", ["saved", "upgraded"])
async def test_a_reseal_moves_every_secret(site, saved, state):
    if state == "upgraded":
        async with across_tenants(site.database) as platform:
            await stored.make_envelopes(platform)
    await use(site, OLD)
    await use(site, NEW, OLD)

    assert await reseal(site) == {"moved": 2, "lost": 0}

    await use(site, NEW)
    assert await read_ciphertexts(site) == CONFIGS


async def test_with_the_key_lost_mail_is_held_and_the_owners_are_told(site, acme, smtp, saved):
    async with across_tenants(site.database) as platform:
        await stored.make_envelopes(platform)
    await use(site, OLD)
    await use(site, NEW, OLD)
    site.configure(keys=Keys(NEW))
    with pytest.raises(Misconfigured, match="mail_providers is under a key that is not set"):
        await reseal(site)

    assert await reseal(site, gives_up_lost=True) == {"moved": 0, "lost": 2}

    await acme.add_many(1)
    await acme.send()
    async with Engine.running(site.database):
        [notice] = await until(lambda: smtp.received)
    assert (notice.to, "Enter them again" in notice.text) == (acme.owner.email, True)
    page = await acme.owner.get("sending/provider")
    assert (await acme.owner.submit(page)).errors == {"api_key": "Enter your API key."}


async def test_an_export_has_the_configuration_without_its_secrets(rival, saved):
    export = zipfile.ZipFile(io.BytesIO((await rival.owner.get("ownership/export")).response.content))

    row = json.loads(export.read("tables/mail_providers.jsonl"))

    assert row.items() >= (SMTP | {"kind": "smtp", "rate": "14/s"}).items()
    assert ("config" in row, "wörd" in str(row)) == (False, False)
