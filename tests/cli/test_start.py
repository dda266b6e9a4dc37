"""`postwren start` with nothing but a data folder."""

import json
import signal
import socket

import httpx
import psutil

from tests.support.programs.installation import Installation
from tests.support.waiting import until


def processes_of(folder):
    """The server, its worker and Postgres all run in the data folder."""
    found = (
        process for process in psutil.process_iter(["cwd", "cmdline"]) if str(folder) in (process.info["cwd"] or "")
    )
    return [process.info["cmdline"] for process in found]


def worker_of(server):
    return next((c for c in psutil.Process(server.process.pid).children() if "worker" in c.cmdline()), None)


async def is_healthy(client, installation):
    return (await client.get(f"{installation.url}/health")).is_success


async def test_data_survives_a_restart_and_ctrl_c_leaves_nothing(folder):
    installation = Installation(folder)
    del installation.env["PORT"]

    async with installation.running("start", "--port", installation.port) as server, httpx.AsyncClient() as client:
        assert f"Postwren is running at {installation.url}\n" in server.output
        assert "Welcome to Postwren" in (await client.get(server.link("setup"))).text
        made = await installation.run("org", "create", "Acme", "--owner", "ada@example.com", "--json")
        link = await installation.run("login-link", "ada@example.com")
        assert link.out.startswith(f"{installation.url}/sign-in/")
        await installation.run("import", "-", "--org", json.loads(made.out)["slug"], stdin=b"email\nann@example.com")
        assert (await client.get(f"{installation.url}/health")).status_code == 200

        first = await until(lambda: worker_of(server))
        first.kill()
        await until(lambda: "Starting another" in server.output and worker_of(server) not in (None, first))
        assert "Traceback" not in server.output
        postgres = psutil.Process(int((folder / "postgres/postmaster.pid").read_text().split()[0]))
        postgres.send_signal(signal.SIGQUIT)
        await until(lambda: "Starting it again" in server.output)
        await until(lambda: is_healthy(client, installation))
        assert any("postgres" in command[0] for command in processes_of(folder))
        assert await server.stop(signal.SIGINT) == 0
    assert processes_of(folder) == []

    async with installation.running("start", "--port", installation.port) as server, httpx.AsyncClient() as client:
        assert "/setup/" not in server.output
        assert "ada@example.com" in (await client.get(link.out.strip())).text
        await server.stop(signal.SIGKILL)
    await until(lambda: processes_of(folder) == [])

    assert "ann@example.com" in (await installation.run("export", "--org", "acme")).out
    assert processes_of(folder) == []


async def test_a_taken_port_gets_one_line(folder):
    installation = Installation(folder)

    with socket.create_server(("127.0.0.1", installation.port)):
        result = await installation.run("start")

    assert (result.status, result.out) == (1, "")
    assert result.err == f"postwren: Port {installation.port} is already in use. Choose another with --port.\n"
    assert processes_of(folder) == []
