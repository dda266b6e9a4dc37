import asyncio
import shlex
from datetime import timedelta

import httpx
import pytest

from app.accounts.permissions import Scope
from app.core import clock
from app.core.config.setting_values import Rate
from tests.support.clients.api_client import ApiClient
from tests.support.programs.installation import Installation


async def test_a_key_is_made_in_the_dashboard_shown_once_and_revoked(site, acme):
    made = await acme.owner.post("api-keys", name="Shop", scopes=["tags:read"], days="30")
    key = made.attribute("#secret", "value")
    by_header = await ApiClient(site.app).request("GET", "tags", headers={"X-API-Key": key})

    listed = await acme.owner.get("api-keys")
    assert (key[:8], by_header.status_code) == ("pw_live_", 200)
    assert (key[:12] in listed.text, key in listed.response.text, "Never" in listed.text) == (True, False, False)
    assert key not in str(await site.sql("SELECT t::text FROM api_keys t UNION SELECT t::text FROM audit_logs t"))

    await acme.owner.delete(listed.attribute("[hx-delete]", "hx-delete"))
    refused = await ApiClient(site.app, key).get("tags")
    assert (refused.status_code, refused.json()["detail"]) == (401, "This API key was revoked.")
    assert refused.headers["Content-Type"] == "application/problem+json"


async def test_an_expired_key_is_refused(site, api):
    await site.sql("UPDATE api_keys SET expires_at = now()")

    assert (await api.get("tags")).json()["detail"] == "This API key has expired."


async def test_a_key_cannot_make_a_stronger_one(site, acme):
    until = clock.now() + timedelta(days=2)
    weak = await acme.api_client(["api-keys:manage", "tags:read"], expires_at=until)
    later = (until + timedelta(days=1)).isoformat()

    assert (await weak.post("api-keys", name="More", scopes=["tags:write"])).status_code == 403
    assert (await weak.post("api-keys", name="Longer", scopes=["tags:read"], expires_at=later)).status_code == 403
    child = await weak.create("api-keys", name="Same", scopes=["tags:read"])
    assert child["expires_at"] == until.isoformat().replace("+00:00", "Z")
    assert (await ApiClient(site.app, child["key"]).get("tags")).status_code == 200


async def test_a_test_key_can_neither_make_nor_see_nor_revoke_a_live_one(acme, api):
    test = await acme.api_client(is_test=True)

    assert (await test.post("api-keys", name="Live?", scopes=["tags:read"], is_test=False)).status_code == 403
    assert (await test.create("api-keys", name="Any", scopes=["tags:read"]))["key"].startswith("pw_test_")
    assert [key["is_test"] for key in (await test.read("api-keys"))["items"]] == [True, True]
    assert (await test.request("DELETE", f"api-keys/{api.key_id}")).status_code == 404
    assert (await api.request("DELETE", f"api-keys/{test.key_id}")).status_code == 204
    assert (await test.get("tags")).status_code == 401


async def test_a_readers_token_erases_only_if_its_key_could(site, acme):
    ann, writer = await acme.add_subscriber("ann@example.com"), await acme.api_client(["subscribers:write"])
    token = (await writer.create(f"subscribers/{ann.id}/token"))["token"]

    erasing = await ApiClient(site.app).request("DELETE", "/preference-center/account", params={"token": token})

    assert (erasing.status_code, bool(await acme.subscriber("ann@example.com"))) == (403, True)


async def test_only_a_fresh_token_opens_the_readers_data(site, acme, api, monkeypatch):
    ann = await acme.add_subscriber("ann@example.com")
    token, reader = (await api.create(f"subscribers/{ann.id}/token"))["token"], ApiClient(site.app)
    head, _, signature = token.split(".")

    for other in (
        "",
        api.key,
        await acme.link_token(ann),
        f"{head}.e30.{signature}",
        "eyJhbGciOiJub25lIn0.e30.",
        "é.é.é",
    ):
        assert (await reader.get("/preference-center/data-export", token=other)).status_code == 401
    later = clock.now() + timedelta(minutes=61)
    monkeypatch.setattr(clock, "now", lambda: later)
    assert "expired" in (await reader.get("/preference-center", token=token)).json()["detail"]


async def test_a_test_key_works_on_a_sandbox_whose_mail_never_leaves(site, acme, rival, api, smtp):
    await acme.add_subscriber("real@example.com")
    test = await acme.api_client(is_test=True)
    await acme.owner.post("settings", name="Acme", postal_address="1 Main Street")

    await test.create("subscribers", email="ann@example.com")
    await test.create("templates", name="Hi", subject="Hi", body="Hello")
    await test.create("emails/send", template_slug="hi", to="bo@example.com")
    await test.create(f"campaigns/{(await test.create('campaigns', name='One', template_id='hi'))['id']}/send")
    await site.deliver()

    assert smtp.received == []
    for program, expected in ((api, "real@example.com"), (test, "ann@example.com")):
        assert [each["email"] for each in (await program.read("subscribers"))["items"]] == [expected]
    mailbox = await (await acme.member("member")).get("/o/acme--sandbox/mailbox")
    assert sorted(mailbox.all("td .hint")) == ["To ann@example.com", "To bo@example.com"]
    assert await site.value("SELECT count(*) FROM mailbox_messages WHERE position('1 Main Street' in raw) > 0") == 1
    assert (await rival.owner.get("/o/acme--sandbox/mailbox")).status == 404
    assert (await acme.owner.post("/o/acme--sandbox/team", email="x@example.com", role="owner")).status == 403


@pytest.mark.parametrize(("role", "statuses"), [("admin", [201, 200]), ("member", [201, 403]), ("billing", [403, 403])])
async def test_a_member_calls_the_api_within_their_role(acme, role, statuses):
    member = await acme.member(role)
    headers = {"X-Organization-Id": str(acme.id), "X-CSRF-Token": await member.csrf_token()}

    writing = await member.request("POST", "/api/v1/tags", json={"name": "news"}, headers=headers)
    managing = await member.request("GET", "/api/v1/webhooks", headers=headers)

    assert [writing.status, managing.status] == statuses


async def test_the_rate_limit_is_for_each_key_and_counts_refusals(site, acme, api):
    site.configure(api_rate=Rate(3, 3600))
    other = await acme.api_client()

    answers = [await api.get(path) for path in ("tags", "tags/none", "tags", "tags")]

    assert [answer.status_code for answer in answers] == [200, 404, 200, 429]
    assert answers[1].headers["RateLimit-Remaining"] == "1"
    assert 0 < int(answers[3].headers["Retry-After"]) <= 3600
    assert (await other.get("tags")).status_code == 200


async def test_the_rate_limit_holds_across_web_processes(site, api, folder):
    one, two = (Installation(folder, site.database.settings, POSTWREN_API_RATE="10/h") for _ in range(2))
    async with (
        one.running("web"),
        two.running("web"),
        httpx.AsyncClient(headers=api.client.headers, timeout=60) as client,
    ):
        answers = await asyncio.gather(*(client.get(f"{web.url}/api/v1/tags") for web in [one, two] * 12))

    assert sorted(answer.status_code for answer in answers) == [200] * 10 + [429] * 14


@pytest.mark.parametrize("with_descendants", [False, True])
@pytest.mark.parametrize("through", ["dashboard", "API"])
async def test_the_keys_that_came_from_a_key_go_with_it_if_asked(site, acme, api, through, with_descendants):
    chain = [await acme.api_client()]
    for name, is_test in (("Rotated", False), ("Current", False), ("Trial", True)):
        made = await chain[-1].create("api-keys", name=name, scopes=["api-keys:manage"], is_test=is_test)
        chain.append(ApiClient(site.app, made["key"], made["id"]))
    await api.request("DELETE", f"api-keys/{chain[1].key_id}")
    path, option = f"api-keys/{chain[0].key_id}", {"with_descendants": "true"} if with_descendants else {}

    if through == "API":
        await api.request("DELETE", path, params=option)
    else:
        question = await acme.owner.confirming("DELETE", path)
        assert [word in question.text for word in ("2 working keys", "Current", "Trial")] == [True] * 3
        await acme.owner.confirming("DELETE", path, question, **option)

    later = 401 if with_descendants else 200
    assert [(await each.get("api-keys")).status_code for each in (*chain, api)] == [401, 401, later, later, 200]


async def test_a_new_keys_sample_command_works_with_any_one_scope(site):
    owner = (await site.organization("Ops", is_platform_admin=True)).owner

    for scope in Scope:
        commands = (await owner.post("api-keys", name="One", scopes=[scope])).all("pre.sample")
        assert len(commands) == (scope is not Scope.DELETE_SUBSCRIBERS)
        for command in commands:
            _, url, _, header, *data = shlex.split(command.replace("\\", ""))
            options = {"headers": dict([header.split(": ")]), "content": data[1] if data else None}
            answer = await ApiClient(site.app).client.request("POST" if data else "GET", url, **options)
            assert answer.is_success, (scope, answer.text)
