"""The examples in the manual are run as they stand, in order."""

import asyncio
import json
import os
import re
import sys
from pathlib import Path

from tests.support.programs.installation import free_port
from tests.support.waiting import until

DOCS = Path(__file__).parents[3] / "docs"


def examples(page):
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    return [("sh", "-ec", code) if language == "sh" else (sys.executable, "-uc", code) for language, code in blocks]


async def start(command, **env):
    env["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return await asyncio.create_subprocess_exec(*command, env=env, stdout=asyncio.subprocess.PIPE)


async def run(command, **env):
    process = await start(command, **env)
    output = (await process.communicate())[0].decode()
    assert (process.returncode, '"instance"' in output) == (0, False), (command, output)
    return output


async def test_the_api_examples_run(site, acme, api, live_url, smtp):
    commands = [command for page in ("api.md", "campaigns.md", "automations.md") for command in examples(page)]
    outputs = [await run(command, POSTWREN_URL=live_url, POSTWREN_KEY=api.key) for command in commands]
    await site.dispatch()
    await site.deliver()

    assert len(outputs) >= 5
    assert (await acme.subscriber("ann@example.com")).tag_names == ["news"]
    assert "Order 1042" in [mail.parsed["Subject"] for mail in smtp.received]


async def test_the_webhook_examples_run(site, api, live_url):
    site.configure(allow_private_destinations=True)
    register, receive, try_it = examples("webhooks.md")
    port = str(free_port())
    env = {"POSTWREN_URL": live_url, "POSTWREN_KEY": api.key}

    made = await run((*register[:2], register[2].replace("localhost:9000", f"127.0.0.1:{port}")), **env)
    env |= {"ENDPOINT_ID": json.loads(made)["id"], "WEBHOOK_SECRET": json.loads(made)["secret"]}
    receiver = await start((*receive[:2], receive[2].replace("9000", port)), **env)
    try:
        await until(lambda: receiver.stdout.readline())
        assert '"success":true' in await run(try_it, **env)
        assert b"webhook.test" in await receiver.stdout.readline()
    finally:
        receiver.kill()
        await receiver.wait()
