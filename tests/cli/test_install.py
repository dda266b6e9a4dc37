"""Installed outside the checkout, with nothing but its own dependencies."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.test_procfile import MJML
from tests.doubles.smtp import MailServer
from tests.support.clients.api_client import ApiClient
from tests.support.clients.visitor import Visitor
from tests.support.programs.installation import Installation
from tests.support.programs.servers import ordinary_user
from tests.support.waiting import until

CHECKOUT = Path(__file__).parents[2]
SHIPPED = ("app", "templates", "static", "migrations", "pyproject.toml", "README.md", "LICENSE")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr


def python_for(user):
    """Root's own may be in a folder that nobody else can enter."""
    asking = ["-c", "import sys; assert sys.version_info >= (3, 11)"]
    for python in (os.path.realpath(sys.executable), "/usr/bin/python3"):
        if subprocess.run(["/usr/bin/env", python, *asking], user=user, capture_output=True).returncode == 0:
            return python
    raise AssertionError(f"No Python 3.11 can be run by {user}.")


def install(folder, source, user):
    uv, copy = Path(sys.executable).with_name("uv"), folder / "source"
    copy.mkdir()
    run("cp", "-R", *(CHECKOUT / name for name in SHIPPED), CHECKOUT / ".gitignore", copy)
    if source == "wheel":
        run(uv, "build", "--wheel", "--python", sys.executable, "--out-dir", folder, copy)
        [wanted] = folder.glob("*.whl")
    else:
        git = (
            "git",
            "-C",
            copy,
            "-c",
            "user.name=Test",
            "-c",
            "user.email=test@example.com",
            "-c",
            "commit.gpgsign=false",
        )
        for arguments in (["init"], ["add", "."], ["commit", "-m", "Release"]):
            run(*git, *arguments)
        wanted = f"postwren @ git+{copy.as_uri()}"
    run(uv, "venv", "--python", python_for(user), folder / "venv")
    run(uv, "pip", "install", "--python", folder / "venv", "--constraint", CHECKOUT / "constraints.txt", wanted)
    shutil.rmtree(copy)
    if user:
        run("find", folder, "-type", "d", "-exec", "chown", user, "{}", "+")
    return folder / "venv/bin/postwren"


@pytest.mark.parametrize(("source", "user"), [("wheel", None), ("git", ordinary_user())])
async def test_start_runs_the_main_job(source, user, folder):
    async with MailServer() as smtp:
        installation = Installation(folder, POSTWREN_SMTP_URL=f"smtp://127.0.0.1:{smtp.port}", HOME=str(folder))
        del installation.env["POSTWREN_DATA_DIR"]
        installation.command, installation.user = await asyncio.to_thread(install, folder, source, user), user

        async with installation.running("start") as server:
            ada = Visitor(None, installation.url)
            home = await ada.post(server.link("setup"), name="Ada", email="ada@example.com", organization="Acme")
            assert (home.path, (await ada.get(home.attribute("link[rel=stylesheet]", "href"))).status) == (
                "/o/acme",
                200,
            )
            listing = b"email,locale\nann@example.com,de\n"
            assert (
                json.loads((await installation.run("import", "-", "--org", "acme", "--json", stdin=listing)).out)[
                    "created"
                ]
                == 1
            )
            key = await ada.post("/o/acme/api-keys", name="Shop", scopes=["templates:write", "campaigns:write"])
            api = ApiClient(None, re.search(r"pw_live_[\w-]{20,}", key.response.text)[0], base_url=installation.url)
            template = await api.create("templates", name="News", subject="News", mjml_content=MJML)
            await api.create(
                f"campaigns/{(await api.create('campaigns', name='One', template_id=template['id']))['id']}/send"
            )

            mail = await until(lambda: smtp.last_to("ann@example.com"))
            assert "Von allem abmelden" in (await ada.get(mail.link("p"))).text
            await ada.request("POST", mail.link("u"), data={"List-Unsubscribe": "One-Click"})
            assert (await ada.get("/o/acme/subscribers?status=unsubscribed")).all(".row-link") == ["ann@example.com"]
            if user:
                as_root = Installation(folder, POSTWREN_DATA_DIR=str(folder / ".local/share/postwren"))
                assert f"belongs to the user {user}. Run this as them" in (await as_root.run("doctor")).out
            assert await server.stop() == 0
