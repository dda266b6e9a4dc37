"""What holds for every request: headers, fragments, transactions and malformed input."""

import pytest

from app.audience.subscribers import subscribers
from tests.support.programs.installation import free_port


@pytest.mark.parametrize("path", ["/sign-in", "/no/such/page", "/health", "/o/acme"])
async def test_every_answer_has_the_security_headers(acme, path):
    headers = (await acme.owner.get(path)).headers

    assert "script-src 'self';" in headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert (headers["X-Content-Type-Options"], headers["Referrer-Policy"]) == ("nosniff", "same-origin")
    assert headers["Cache-Control"] == "no-store"


async def test_one_url_gives_the_page_or_its_fragment(acme):
    await acme.add_subscriber("ann@example.com")

    page, fragment = await acme.owner.get("subscribers"), await acme.owner.get("subscribers", htmx=True)

    assert page.all("#list") == fragment.all("#list") != []
    assert (page.all("h1"), fragment.all("h1")) == (["Subscribers"], [])
    assert page.headers["Vary"] == fragment.headers["Vary"] == "HX-Request"


async def test_htmx_is_told_when_the_sign_in_has_expired(site, acme):
    await site.sql("UPDATE user_sessions SET expires_at = now()")

    page = await acme.owner.post("tags", name="news", htmx=True)

    assert (page.status, page.toast[:19]) == (401, "You are signed out.")


async def test_a_fault_rolls_everything_back_and_tells_nothing(site, acme, monkeypatch, caplog):
    def fail(*_):
        raise RuntimeError("an inner detail")

    monkeypatch.setattr(subscribers.events, "audit", fail)

    page = await acme.owner.post("subscribers", email="ann@example.com")

    assert (page.status, "inner detail" in page.text, "inner detail" in caplog.text) == (500, False, True)
    assert await acme.subscriber("ann@example.com") is None


async def test_a_missing_database_is_explained(site):
    await site.database.aclose()
    site.database.dsn = f"postgres://nobody@127.0.0.1:{free_port()}/nothing"

    page, health = await site.visitor().get("/sign-in"), await site.visitor().get("/health")

    assert (page.status, health.status) == (503, 503)
    assert "The database cannot be reached" in page.text


@pytest.mark.parametrize(
    "path",
    [
        "/o/%00",
        "/p/%00",
        "/u/%ff%fe",
        "/p/é",
        "/sign-in/é%00",
        "/o/acme/subscribers/1",
        "/o/acme/subscribers?page=o%ff",
    ],
)
async def test_a_malformed_address_is_not_found(acme, path):
    assert (await acme.owner.get(path)).status in (404, 410)


@pytest.mark.parametrize(
    ("content_type", "body", "status"),
    [
        ("application/x-www-form-urlencoded", b"name=\xff\xfe", 400),
        ("multipart/form-data", b"no boundary", 400),
        ("multipart/form-data; boundary=b", b"--b\r\nbroken", 400),
        (
            "multipart/form-data; boundary=b",
            b'--b\r\nContent-Disposition: form-data; name="a"\r\n\r\n\xff\r\n--b--',
            400,
        ),
        ("application/json", b'{"name": "news"}', 422),
        ("application/x-www-form-urlencoded", b"name=" + b"x" * 6_000_000, 413),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_a_malformed_body_is_refused(acme, content_type, body, status):
    headers = {"Content-Type": content_type, "X-CSRF-Token": await acme.owner.csrf_token()}

    assert (await acme.owner.request("POST", "tags", content=body, headers=headers)).status == status


async def test_damaged_cookies_lock_nobody_out(site):
    cookies = "postwren_csrf=é; postwren_session=é; postwren_toast=%%%".encode("latin-1")

    page = await site.visitor().get("/sign-in", headers={"Cookie": cookies})

    assert (page.status, page.toast or "") == (200, "")
    assert page.headers["Set-Cookie"].count("postwren_csrf=") == 1
