import os
import pwd
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.core.db.embedded import PostgresServer, add_system_user, embedded_postgres
from tests.support.database.postgres import Postgres


def test_installations_that_start_together_add_the_system_user_once(folder, monkeypatch):
    useradd = folder / "useradd"
    useradd.write_text(f'#!/bin/sh\necho "$3" >> {folder}/asked\nsleep 0.2\ntouch {folder}/added\n')
    useradd.chmod(0o755)

    def look_up(name):
        if not (folder / "added").exists():
            raise KeyError(name)
        return pwd.getpwuid(0)

    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.setattr(pwd, "getpwnam", look_up)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: add_system_user(), range(4)))

    assert (folder / "asked").read_text() == "pgserver\n"


def test_ctrl_c_during_the_first_start_spoils_nothing_and_leaves_nothing_running(folder, monkeypatch):
    def half_made(server):
        (server.pgdata / "PG_VERSION").write_text("18")
        raise KeyboardInterrupt

    def just_started(server, start=PostgresServer.ensure_postgres_running):
        start(server)
        raise KeyboardInterrupt

    for step, interrupted in (("ensure_pgdata_inited", half_made), ("ensure_postgres_running", just_started)):
        with monkeypatch.context() as patch:
            patch.setattr(PostgresServer, step, interrupted)
            with pytest.raises(KeyboardInterrupt), embedded_postgres(folder):
                pass
        assert not (folder / "postgres/postmaster.pid").exists()

    with embedded_postgres(folder) as url:
        Postgres(url).run("CREATE TABLE it_works ()")
    assert [each.name for each in folder.iterdir() if each.is_dir()] == ["postgres"]
