"""Each test gets an empty, migrated database on a real Postgres."""

import asyncio
import os
import re
import shutil
import socket
import ssl
import tempfile
from contextlib import aclosing
from pathlib import Path

import pytest
import trustme
import uvloop
from dns.exception import DNSException
from hypothesis import settings as hypothesis_settings
from jinja2 import FileSystemBytecodeCache

from app.asgi import create_app
from app.cli import processes
from app.core.config import settings as settings_module
from app.core.db.database import Database
from app.core.db.embedded import embedded_postgres
from app.core.security import destinations, tls
from app.delivery.domains import dns_checks
from app.providers import registry
from app.web.observability import instrument
from tests.doubles.dns import NameServer
from tests.doubles.receiver import Receiver
from tests.doubles.resend import KEY, Resend
from tests.doubles.smtp import MailServer
from tests.support.clock import Clock
from tests.support.database.postgres import Postgres
from tests.support.database.reusable import ReusableDatabase, prepare_template
from tests.support.site import Site

pytest_plugins = [
    "tests.support.routes.route_table",
    "tests.support.routes.valid_calls",
    "tests.support.scenarios.billing",
]

hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
hypothesis_settings.load_profile("seeded")

asyncio.set_event_loop_policy(uvloop.EventLoopPolicy())  # As in production.
processes.tune_garbage_collection()

SECRET_KEY = "a secret key that is only for the tests"


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    """Marks what `bin/test --quick` leaves out. Puts the slow tests first, so that no core is idle at the end."""
    for item in items:
        if {"browser", "folder"} & set(item.fixturenames):
            item.add_marker("external")
    slow = re.compile("test_openapi|route_table|test_hostile_values|test_consent_holds|test_engine")
    items.sort(key=lambda item: not (item.get_closest_marker("external") or slow.search(item.nodeid)))


def settings_for(url):
    return settings_module.load(
        {
            "DATABASE_URL": url,
            "POSTWREN_SECRET_KEY": SECRET_KEY,
            "POSTWREN_BASE_URL": "http://postwren.test",
            "POSTWREN_MAIL_FROM": "Postwren <hello@mail.example.com>",
            "POSTWREN_MAIL_CONNECTIONS": "4",
            "STRIPE_API_BASE": "http://127.0.0.1:1",
            "RESEND_API_BASE": "http://127.0.0.1:0",
        },
        registry.list_settings(),
    )


@pytest.fixture(scope="session")
def postgres_url():
    """Set TEST_DATABASE_URL to test against another server."""
    if url := os.environ.get("TEST_DATABASE_URL"):
        yield url
        return
    folder = Path(tempfile.mkdtemp(prefix="postwren-tests-"))
    with embedded_postgres(folder) as url:
        unsafe = (f"ALTER SYSTEM SET {name} = off" for name in ("fsync", "full_page_writes"))
        Postgres(url).run(*unsafe, "SELECT pg_reload_conf()")
        yield url
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
async def postgres(postgres_url):
    server = Postgres(postgres_url)
    with server.database() as server.migrated:
        await prepare_template(settings_for(server.url_of(server.migrated)))
        yield server


@pytest.fixture(scope="session")
async def reusable_database(postgres, app):
    async with aclosing(ReusableDatabase(postgres, app.state.database, settings_for)) as reusable:
        yield reusable


@pytest.fixture
async def database(reusable_database):
    return await reusable_database.reset()


@pytest.fixture(scope="session")
def app(postgres_url, pytestconfig):
    app = create_app(Database(settings_for(postgres_url), prepared_statements=2000))
    compiled_templates = pytestconfig.cache.mkdir("templates")
    app.template_engine.engine.bytecode_cache = FileSystemBytecodeCache(compiled_templates)
    processes.tune_garbage_collection()
    return app


@pytest.fixture
def site(app, database, reusable_database):
    return Site(app, database, reusable_database)


@pytest.fixture
async def acme(site):
    return await site.organization("Acme")


@pytest.fixture
async def rival(site):
    return await site.organization("Rival")


@pytest.fixture
async def smtp(site):
    """A mail server on loopback, set as the installation's provider."""
    async with MailServer() as server:
        site.set_env(POSTWREN_SMTP_URL=f"smtp://127.0.0.1:{server.port}")
        yield server


@pytest.fixture
def clock(database, reusable_database):
    clock = Clock(reusable_database.run_sql)
    yield clock
    clock.reset()


@pytest.fixture
def folder():
    """The folder of an installation, which runs in processes of its own.

    It is not `tmp_path`, whose parents the built-in database would have to open up when run as root.
    """
    with tempfile.TemporaryDirectory(prefix="postwren-tests-") as name:
        yield Path(name)


@pytest.fixture
async def api(acme):
    return await acme.api_client()


@pytest.fixture
async def receiver(site):
    site.configure(allow_private_destinations=True)
    async with Receiver() as server:
        yield server


@pytest.fixture
async def live_url(site):
    """The URL of the site, on a real socket."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        async with processes.web_server(instrument(site.app), site.database.settings, listener):
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"


@pytest.fixture(autouse=True)
def no_name_server(monkeypatch):
    """Whatever URL a test or a fuzzer gives Postwren, only the tests' own servers can be found."""

    def look_up(host):
        if host not in ("127.0.0.1", "receiver.test"):
            raise socket.gaierror
        return ["127.0.0.1"]

    def resolver_for(settings, real=dns_checks.resolver_for):
        if not settings.dns_server:
            raise DNSException
        return real(settings)

    monkeypatch.setattr(destinations, "look_up", look_up)
    monkeypatch.setattr(dns_checks, "resolver_for", resolver_for)


@pytest.fixture
async def name_server(site):
    async with NameServer() as server:
        site.configure(dns_server=server.address)
        yield server


@pytest.fixture
async def resend(site):
    """Set as the installation's provider."""
    async with Resend() as double:
        site.set_env(RESEND_API_KEY=KEY, RESEND_API_BASE=double.origin)
        yield double


@pytest.fixture
def server_tls(monkeypatch):
    """Makes a server's TLS context for a name, under an authority that Postwren trusts during the test."""
    authority = trustme.CA()
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.configure_trust(trusting)
    monkeypatch.setattr(tls, "context", lambda: trusting)

    def context_for(name="127.0.0.1", by=authority):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        by.issue_cert(name).configure_cert(context)
        return context

    return context_for
