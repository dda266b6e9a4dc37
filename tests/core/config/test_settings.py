import re
import ssl
from contextlib import aclosing
from pathlib import Path

import psycopg
import pytest
import trustme
from psycopg.conninfo import conninfo_to_dict

from app.core.config import settings
from app.core.config.setting_values import Server
from app.core.db.database import Database
from app.core.errors import Misconfigured
from app.providers import registry
from app.providers.smtp.provider import URL as SMTP_URL
from tests.support.database.postgres import Postgres
from tests.support.programs.servers import external_postgres


def load(tmp_path, **env):
    return settings.load({"POSTWREN_DATA_DIR": str(tmp_path), **env}, registry.list_settings())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("PORT", "eighty"),
        ("PORT", "70000"),
        ("DATABASE_URL", "mysql://user:hunter2@db/x"),
        ("DATABASE_URL", "postgres://user:hunter2/x"),
        ("DATABASE_URL", "postgres://user:hunter2@db/x?sslrootcert=system&sslmode=require"),
        ("POSTWREN_MAIL_FROM", "Team @ Wren news@example.org"),
        ("POSTWREN_BASE_URL", "example.com"),
        ("POSTWREN_SECRET_KEY", "hunter2"),
        ("POSTWREN_SMTP_URL", "http://user:hunter2@host"),
        ("POSTWREN_SMTP_URL", "smtp://host:port"),
        ("POSTWREN_MAIL_FROM", "nobody"),
        ("POSTWREN_MAIL_CONNECTIONS", "0"),
        ("POSTWREN_TRUSTED_PROXIES", "everyone"),
    ],
)
def test_a_bad_value_is_named_and_not_repeated(tmp_path, name, value):
    with pytest.raises(Misconfigured, match=f"^{name} must be") as raised:
        load(tmp_path, **{name: value})

    assert "hunter2" not in str(raised.value)


def test_an_outside_database_needs_a_secret_key(tmp_path):
    with pytest.raises(Misconfigured, match="POSTWREN_SECRET_KEY"):
        load(tmp_path, DATABASE_URL="postgres://db/postwren")


def test_the_secret_key_is_made_once_and_kept_private(tmp_path):
    assert load(tmp_path).keys == load(tmp_path).keys
    assert (tmp_path / "secret-key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("url", "server"),
    [
        ("smtp://relay", Server("relay", 25)),
        ("smtp://me%40example.com:p%2Fw@relay", Server("relay", 587, False, "me@example.com", "p/w")),
        ("smtp://me@example.com:a/b#c?d@e@relay:2525", Server("relay", 2525, False, "me@example.com", "a/b#c?d@e")),
        ("smtps://relay", Server("relay", 465, True)),
    ],
)
def test_an_smtp_url_gives_the_usual_port(tmp_path, url, server):
    assert SMTP_URL.get(load(tmp_path, POSTWREN_SMTP_URL=url)) == server


@pytest.mark.parametrize(
    ("written", "name"),
    [
        *((name, name) for name in ("Team @ Wren", "Wren: News", "Lee, Ann", "Zoë (Wren)")),
        ('"Lee, Ann"', "Lee, Ann"),
        ("", "Postwren"),
    ],
)
def test_a_senders_name_may_hold_any_sign(tmp_path, written, name):
    sender = load(tmp_path, POSTWREN_MAIL_FROM=f"{written} <news@example.org>").mail_from

    assert (sender.display_name, sender.addr_spec) == (name, "news@example.org")


@pytest.mark.parametrize(
    ("url", "wanted"),
    [
        *(
            (f"postgres://me:{each}@db:5433/x", {"password": each, "host": "db"})
            for each in ("a#b", "a?b", "1/2", "a@[b")
        ),
        ("postgres://me:SEC?x=RET@db/x", {"password": "SEC?x=RET", "host": "db"}),
        ("postgres://me:12/SEC?x=RET@db:5433/x", {"password": "12/SEC?x=RET", "host": "db"}),
        ("postgres://db:5432/x?sslkey=/home/a@b/key", {"sslkey": "/home/a@b/key", "host": "db"}),
        ("postgres://me:a%23b@db/x", {"password": "a#b"}),
        ("postgres://db:5432/x?user=me@example.com", {"user": "me@example.com", "port": "5432"}),
        ("postgres://me:pw@one:1,[::1]:2/x", {"host": "one,::1"}),
        ("postgres:///x?host=/run/postgresql", {"host": "/run/postgresql"}),
    ],
)
def test_a_database_url_means_to_libpq_what_was_meant(tmp_path, url, wanted):
    read = conninfo_to_dict(load(tmp_path, DATABASE_URL=url, POSTWREN_SECRET_KEY="k" * 32).database_url)

    assert {name: read[name] for name in wanted} == wanted


@pytest.mark.external
async def test_a_database_is_reached_with_a_pasted_password_and_the_systems_authorities(tmp_path, monkeypatch):
    async def reach(url):
        loaded = load(tmp_path, DATABASE_URL=url, POSTWREN_SECRET_KEY="k" * 32)
        async with aclosing(Database(loaded)) as database:
            row = await database.one_statement("SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()")
        with psycopg.connect(loaded.database_url) as connection:
            return row["ssl"], connection.pgconn.ssl_in_use

    authority = trustme.CA()
    with external_postgres(authority.issue_cert("127.0.0.1")) as server, authority.cert_pem.tempfile() as trusted:
        Postgres(server.url).run("ALTER ROLE postwren PASSWORD 'a#b?c/d@e'")
        url = server.url.replace("a%20secret", "a#b?c/d@e").replace("sslmode=disable", "sslrootcert=system")
        with trustme.CA().cert_pem.tempfile() as others:
            monkeypatch.setenv("SSL_CERT_FILE", others)
            with pytest.raises(ssl.SSLCertVerificationError):
                await reach(url)
        monkeypatch.setenv("SSL_CERT_FILE", trusted)

        assert await reach(url) == (True, True)


def test_the_environment_wins_over_the_env_file(tmp_path, monkeypatch):
    (tmp_path / ".env").write_text("PORT=1234\nPOSTWREN_HOST=0.0.0.0\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PORT", "4321")
    monkeypatch.delenv("POSTWREN_HOST", raising=False)

    assert (settings.environment()["PORT"], settings.environment()["POSTWREN_HOST"]) == ("4321", "0.0.0.0")


def test_the_manual_lists_every_setting_and_no_other(tmp_path):
    load(tmp_path)
    page = (Path(__file__).parents[3] / "docs/settings.md").read_text()

    listed = {name for row in re.findall(r"^\| `.*?\|", page, re.MULTILINE) for name in re.findall("[A-Z_]{4,}", row)}

    assert listed == settings.NAMES
