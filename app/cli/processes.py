"""Sockets, signals, the web server and the child worker."""

import asyncio
import errno
import gc
import logging
import os
import signal
import socket
import sys
import time
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

import uvicorn
from saq import Queue

from app.core.config.settings import Settings
from app.core.db import embedded
from app.core.db.database import DATABASE_ERRORS, Database
from app.core.db.queue import make_queue
from app.core.errors import Misconfigured

logger = logging.getLogger(__name__)

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_WORKER_STOP_SECONDS = 30
_LONGEST_RESTART_PAUSE = 30


def listen(settings: Settings) -> socket.socket:
    """Binds the port. Call it first, so that a taken port stops the start before anything else is running."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise Misconfigured(f"Port {settings.port} is already in use. Choose another with --port.") from None
        raise Misconfigured(f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}.") from None


def tune_garbage_collection() -> None:
    """Makes garbage collection cheap. Serving and sending make many objects, and a full pass walks every module."""
    gc.freeze()
    gc.set_threshold(20_000)


def exit_cleanly_on_signal() -> None:
    """Turns a signal into an exit until the event loop runs. An exit unwinds, and so stops the built-in database."""
    for number in _SIGNALS:
        signal.signal(number, lambda *_: sys.exit(130))


def stop_on_signal() -> asyncio.Event:
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in _SIGNALS:
        # Not the loop's own handlers, which end with it: a second Ctrl-C must not cut the clean-up short.
        signal.signal(number, lambda *_: None if loop.is_closed() else loop.call_soon_threadsafe(stop.set))
    return stop


def stop_when_stdin_closes(stop: asyncio.Event) -> None:
    """Sets `stop` when the parent closes its end of the pipe, which also happens if the parent is killed."""
    loop = asyncio.get_running_loop()

    def closed() -> None:
        loop.remove_reader(sys.stdin)
        stop.set()

    loop.add_reader(sys.stdin, closed)


@asynccontextmanager
async def open_queue(database: Database, *, for_worker: bool = False) -> AsyncIterator[Queue]:
    database.queue = queue = make_queue(database.settings, for_worker=for_worker)
    await queue.connect()
    try:
        yield queue
    finally:
        await queue.disconnect()


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


@asynccontextmanager
async def web_server(app: Any, settings: Settings, listener: socket.socket) -> AsyncIterator[None]:
    trusted = list(settings.trusted_proxies)
    config = uvicorn.Config(
        app,
        # Paths hold tokens, so requests are logged by their route, in `web/observability.py`.
        access_log=False,
        log_config=None,
        server_header=False,
        proxy_headers=bool(trusted),
        forwarded_allow_ips=trusted,
        timeout_graceful_shutdown=10,
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await serving


async def supervise_worker(settings: Settings) -> None:
    """Runs a worker in a process of its own, so that sending never slows pages, and restarts it if it dies."""
    pause = 0
    while True:
        started_at = time.monotonic()
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "app", "worker", "--until-stdin-closes"),
            stdin=asyncio.subprocess.PIPE,
            env=os.environ | {"PORT": str(settings.port)},
            start_new_session=True,
        )
        try:
            logger.warning("The worker ended with status %d. Starting another.", await child.wait())
        except asyncio.CancelledError:
            await _stop(child)
            raise
        # Loading a worker takes seconds of processor time, so one that keeps failing is started less often.
        is_failing = time.monotonic() - started_at < _LONGEST_RESTART_PAUSE
        pause = min(2 * pause + 1, _LONGEST_RESTART_PAUSE) if is_failing else 1
        await asyncio.sleep(pause)


async def supervise_database(database: Database) -> None:
    """Restarts the built-in database if it dies, as nobody else would."""
    while database.settings.is_built_in:
        try:
            await database.one_statement("SELECT 1")
        except DATABASE_ERRORS:
            logger.warning("The built-in database does not answer. Starting it again.")
            with suppress(Misconfigured):
                await asyncio.to_thread(embedded.revive, database.settings.data_dir)
        await asyncio.sleep(2)


@asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def _stop(child: asyncio.subprocess.Process) -> None:
    if child.stdin:
        child.stdin.close()
    try:
        await asyncio.wait_for(child.wait(), _WORKER_STOP_SECONDS)
    except TimeoutError:
        child.kill()
        await child.wait()
