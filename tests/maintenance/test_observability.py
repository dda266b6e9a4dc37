"""Logs, metrics, heartbeats, periodic jobs, and what a proxy in front needs."""

import asyncio
import io
import json
import logging
import re
from datetime import timedelta
from uuid import uuid4

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.cli import processes
from app.core import logs, totals
from app.maintenance import heartbeats, periodic
from app.models.handles import across_tenants
from tests.support.clients.visitor import Visitor
from tests.support.programs.installation import free_port

TOKEN = "a-token-for-the-metrics"


@pytest.fixture
def log(caplog):
    """The lines as they would be written."""
    caplog.set_level(logging.INFO, "app")
    logging.root.addHandler(handler := logging.StreamHandler(written := io.StringIO()))
    handler.setFormatter(logs.formatter(as_json=True))
    yield lambda: [json.loads(line) for line in written.getvalue().splitlines()]
    logging.root.removeHandler(handler)


async def test_a_request_is_logged_by_its_id_and_route_alone(site, acme, live_url, log, monkeypatch):
    token, reader = await acme.link_token(await acme.add_subscriber("ann@example.com")), Visitor(None, live_url)

    def fail(*_):
        raise RuntimeError(f"550 <ann@example.com> is unknown, see /p/{token}")

    monkeypatch.setattr("app.audience.tags.tags.list_topics", fail)
    failed = await reader.get(f"/p/{token}?done=ann@example.com")
    await reader.get(f"/nowhere/{token}", headers={"X-Request-Id": "from-the-proxy"})
    await reader.get("/health", headers={"X-Request-Id": "ann@example.com"})

    fault, first, second, _ = log()
    assert (fault["level"], fault["request_id"]) == ("error", failed.headers["X-Request-Id"])
    assert fault["exception"].endswith("RuntimeError: 550 <[address]> is unknown, see /p/[token]")
    assert first.items() >= {"request_id": fault["request_id"], "route": "/p/{token}", "status": 500}.items()
    assert second.items() >= {"request_id": "from-the-proxy", "route": "unknown", "status": 404}.items()
    assert re.findall(f"ann@|{token}", str(log())) == []


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("Key (email)=(zoë+x@bücher.example) exists", "Key (email)=([address]) exists"),
        ("redis://:hunter2@cache:6379 is down", "redis://[login]@cache:6379 is down"),
        ("Bad key re_12345678 or pw_live_abcdefgh", "Bad key [token] or [token]"),
        ("Import 01a2997a-c1c6-7061-9462-27e47d56467b in fk_subscriber_tags_subscriber_id_subscribers", None),
    ],
)
def test_what_a_library_quotes_is_scrubbed(text, left):
    assert logs.scrub(text) == (left or text)


async def test_metrics_count_requests_queues_mails_and_webhook_failures(site, acme, live_url, smtp, receiver, clock):
    async def scrape():
        page = await Visitor(None, live_url).get("/metrics", headers={"Authorization": f"Bearer {TOKEN}"})
        samples = [each for family in text_string_to_metric_families(page.response.text) for each in family.samples]
        return {" ".join([each.name.removeprefix("postwren_"), *each.labels.values()]): each.value for each in samples}

    assert (await site.visitor().get("/metrics")).status == 404
    site.configure(metrics_token=TOKEN)
    assert (await site.visitor().get("/metrics", headers={"Authorization": "Bearer wrong"})).status == 401
    totals.unreported.clear()
    await acme.add_endpoint(receiver.url, "campaign.sent")
    refused, *_ = await acme.add_many(3)
    await acme.send()
    clock.advance(hours=1)
    before = await scrape()

    smtp.on_recipient, receiver.answers = lambda to: to == refused and "550 5.1.1 Unknown", [(500, {}, b"")]
    await site.deliver()
    await site.dispatch()
    for _ in range(2):
        await heartbeats.beat(site.database, acme.id)

    after, asked = await scrape(), "requests_total GET /metrics 200"
    assert (before["queue_depth mail"], round(before["queue_age_seconds mail"] / 3600), before["workers"]) == (3, 1, 0)
    wanted = {"queue_depth mail": 0, "workers": 1, "mails_total sent": 2, "mails_total failed": 1, "database_up": 1}
    assert after.items() >= (wanted | {"webhook_calls_total failed": 1, asked: before.get(asked, 0) + 1}).items()


async def test_the_dashboard_warns_while_no_worker_is_alive(site, acme, clock):
    async def warnings():
        return (await acme.owner.get("tags")).all("#no-worker")

    assert "No worker is running" in (await warnings())[0]
    await heartbeats.beat(site.database, uuid4())
    assert await warnings() == []

    clock.advance(seconds=31)

    assert len(await warnings()) == 1


async def test_a_periodic_job_runs_once_however_often_it_is_offered(site):
    async def run(_):
        runs.append(1)

    runs, jobs = [], {"tidy": periodic.Periodic(timedelta(hours=1), run)}
    async with across_tenants(site.database) as platform:
        await periodic.enqueue_due(jobs, platform)
    await periodic.run(jobs, site.database, "tidy")
    assert runs == []

    await site.sql("UPDATE periodic_jobs SET due_at = now() - interval '1 day'")
    await asyncio.gather(*(periodic.run(jobs, site.database, "tidy") for _ in range(5)))

    assert runs == [1]


@pytest.mark.parametrize(("trusted", "recorded"), [((), "127.0.0.1"), (("127.0.0.1/32", "10.0.0.0/8"), "203.0.113.9")])
async def test_behind_a_proxy_cookies_are_secure_and_only_a_trusted_one_names_the_client(site, acme, trusted, recorded):
    token = await acme.link_token(await acme.add_subscriber("ann@example.com"))
    site.configure(base_url="https://mail.example.com", trusted_proxies=trusted, host="127.0.0.1", port=free_port())
    forwarded = {"X-Forwarded-For": "198.51.100.1, 203.0.113.9, 10.0.0.2", "X-Forwarded-Proto": "https"}

    with processes.listen(settings := site.database.settings) as listener:
        async with processes.web_server(site.app, settings, listener), httpx.AsyncClient(trust_env=False) as proxy:
            page = await proxy.get(f"http://127.0.0.1:{settings.port}/sign-in", headers=forwarded)
            await proxy.post(f"http://127.0.0.1:{settings.port}/u/{token}", headers=forwarded)

    assert re.fullmatch(r"__Host-postwren_csrf=.*; Secure", page.headers["Set-Cookie"])
    assert page.headers["Strict-Transport-Security"] == "max-age=31536000"
    assert (
        await site.value("SELECT host(ip_address) FROM subscription_history WHERE action = 'unsubscribe'") == recorded
    )


async def test_static_files_are_fingerprinted_cached_and_compressed_and_pages_are_not(site):
    page = await site.visitor().get("/sign-in")
    path = page.attribute("script[src*=htmx]", "src")

    script = await site.visitor().get(path)

    assert re.match("/static/[0-9a-f]{10}/", path)
    assert script.headers["Cache-Control"] == "max-age=31536000, immutable"
    assert (script.headers["Content-Encoding"], page.headers.get("Content-Encoding")) == ("gzip", None)
    assert script.response.num_bytes_downloaded < len(script.response.content) / 2


async def test_a_database_that_has_stopped_answering_holds_up_no_request(site, monkeypatch):
    monkeypatch.setattr("app.core.db.database._PING_SECONDS", 0.2)
    frozen = [psutil.Process(await site.value("SELECT pg_backend_pid()"))]
    frozen.append(psutil.Process((await site.database.one_statement("SELECT pg_backend_pid()"))[0]))
    await asyncio.sleep(1.1)  # A connection is only asked once it has been idle.
    for each in frozen:
        each.suspend()
    try:
        with pytest.raises(TimeoutError):
            await site.database.one_statement("SELECT 1", 0.2)
        assert (await site.visitor().get("/health")).status == 200
    finally:
        for each in frozen:
            each.resume()
