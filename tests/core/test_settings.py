import re
from pathlib import Path

import pytest

from app.core import settings
from app.core.errors import Misconfigured
from app.core.setting_values import Server


def load(folder, **env):
    return settings.load({"POSTWREN_DATA_DIR": str(folder), **env})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("PORT", "eighty"),
        ("PORT", "70000"),
        ("DATABASE_URL", "mysql://user:hunter2@db/x"),
        ("POSTWREN_BASE_URL", "example.com"),
        ("POSTWREN_SECRET_KEY", "hunter2"),
        ("POSTWREN_SMTP_URL", "http://user:hunter2@host"),
        ("POSTWREN_SMTP_URL", "smtp://host:port"),
        ("POSTWREN_MAIL_FROM", "nobody"),
        ("POSTWREN_MAIL_CONNECTIONS", "0"),
        ("POSTWREN_TRUSTED_PROXIES", "everyone"),
    ],
)
def test_a_bad_value_is_named_and_not_repeated(folder, name, value):
    with pytest.raises(Misconfigured, match=f"^{name} must be") as raised:
        load(folder, **{name: value})

    assert "hunter2" not in str(raised.value)


def test_an_outside_database_needs_a_secret_key(folder):
    with pytest.raises(Misconfigured, match="POSTWREN_SECRET_KEY"):
        load(folder, DATABASE_URL="postgres://db/postwren")


def test_the_secret_key_is_made_once_and_kept_private(folder):
    assert load(folder).keys == load(folder).keys
    assert (folder / "secret-key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("url", "server"),
    [
        ("smtp://relay", Server("relay", 25)),
        ("smtp://me%40example.com:p%2Fw@relay", Server("relay", 587, False, "me@example.com", "p/w")),
        ("smtps://relay", Server("relay", 465, True)),
    ],
)
def test_an_smtp_url_gives_the_usual_port(folder, url, server):
    assert load(folder, POSTWREN_SMTP_URL=url).smtp == server


def test_the_environment_wins_over_the_env_file(folder, monkeypatch):
    (folder / ".env").write_text("PORT=1234\nPOSTWREN_HOST=0.0.0.0\n")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PORT", "4321")
    monkeypatch.delenv("POSTWREN_HOST", raising=False)

    assert (settings.environment()["PORT"], settings.environment()["POSTWREN_HOST"]) == ("4321", "0.0.0.0")


def test_the_manual_lists_every_setting_and_no_other(folder):
    load(folder)
    page = (Path(__file__).parents[2] / "docs/settings.md").read_text()

    listed = {name for row in re.findall(r"^\| `.*?\|", page, re.MULTILINE) for name in re.findall("[A-Z_]{4,}", row)}

    assert listed == settings.NAMES
