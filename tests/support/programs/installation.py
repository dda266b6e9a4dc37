"""The real `postwren` command, in processes of its own."""

import asyncio
import itertools
import json
import os
import re
import signal
import socket
import sys
import tempfile
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tests.support.waiting import until

POSTWREN = str(Path(sys.executable).parent / "postwren")
# Each process has its own, and below those that the system hands out, so none is taken before its server binds it.
_FIRST_PORT = 20_000 + os.getpid() % 60 * 200
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 200, 2))
# uvloop cannot start a process as another user.
_RUN_AS_USER = "import os, pwd, sys; os.setuid(pwd.getpwnam(sys.argv[1]).pw_uid); os.execv(sys.argv[2], sys.argv[2:])"


@dataclass
class CommandResult:
    status: int
    out: str
    err: str


class Installation:
    """Runs `postwren` commands. With no `settings`, they use the built-in database in `folder`."""

    def __init__(self, folder, settings=None, **more):
        # None of the developer's own settings, which could name a real server.
        self.env = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
        self.folder, self.port, self.command, self.user = folder, free_port(), POSTWREN, None
        self.url = f"http://localhost:{self.port}"
        self.env |= {"POSTWREN_DATA_DIR": str(folder), "PORT": str(self.port), **more}
        if settings:
            self.env |= {"DATABASE_URL": settings.database_url, "POSTWREN_SECRET_KEY": settings.keys.current}
            self.env["POSTWREN_OLD_SECRET_KEYS"] = ",".join(settings.keys.old)
        self.env["RESEND_API_BASE"] = "http://127.0.0.1:0"
        if settings:
            self.env |= {setting.name: text for setting, text in settings.provider_values.items()}
        if settings and settings.stripe:
            stripe = settings.stripe
            self.env |= {"STRIPE_SECRET_KEY": stripe.secret_key, "STRIPE_API_BASE": stripe.api_base}

    async def run(self, *arguments, stdin=b""):
        pipe = asyncio.subprocess.PIPE
        process = await self._spawn(arguments, stdin=pipe, stdout=pipe, stderr=pipe)
        out, err = await asyncio.wait_for(process.communicate(stdin), 300)
        return CommandResult(process.returncode, out.decode(), err.decode())

    @asynccontextmanager
    async def running(self, *arguments):
        with tempfile.NamedTemporaryFile() as log:
            started = RunningCommand(await self._spawn(arguments, stdout=log, stderr=log), Path(log.name))
            try:
                await until(lambda: "is running" in started.output or started.process.returncode is not None)
                assert started.process.returncode is None, started.output
                yield started
            finally:
                await started.stop()
                print(started.output)

    def _spawn(self, arguments, **streams):
        options = {"env": self.env, "cwd": self.folder, "start_new_session": True}
        as_user = [sys.executable, "-c", _RUN_AS_USER, self.user] if self.user else []
        return asyncio.create_subprocess_exec(*as_user, self.command, *map(str, arguments), **options, **streams)


class RunningCommand:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text()

    @property
    def log(self):
        return [json.loads(found) for found in re.findall(r'\{".*', self.output)]

    def link(self, kind):
        return re.findall(rf"http://\S+/{kind}/\S+", self.output)[-1]

    async def stop(self, number=signal.SIGINT):
        """Signals the whole process group, as a terminal sends Ctrl-C."""
        if self.process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)
        return await asyncio.wait_for(self.process.wait(), 90)


def free_port():
    """A free port. The next one is free too, for honcho."""
    for port in _PORTS:
        with (
            suppress(OSError),
            socket.create_server(("127.0.0.1", port)),
            socket.create_server(("127.0.0.1", port + 1)),
        ):
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
