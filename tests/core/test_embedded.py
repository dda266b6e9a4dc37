import os
import pwd
from concurrent.futures import ThreadPoolExecutor

from app.core.embedded import add_system_user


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
