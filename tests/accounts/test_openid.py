from urllib.parse import parse_qsl, urlsplit

import httpx
import pytest
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from flask import request
from oidc_provider_mock import run_server_in_thread

from app.core.config.settings import OpenId


@pytest.fixture(scope="module")
def server():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")  # For the provider, which has no TLS.
        with run_server_in_thread(require_nonce=True) as running:
            running.verifiers = []
            running.app.before_request(lambda: running.verifiers.extend(request.form.getlist("code_verifier")))
            yield running


@pytest.fixture
async def provider(site, server):
    site.configure(openid=OpenId(issuer := f"http://localhost:{server.server_port}", "postwren", "secret"))
    async with httpx.AsyncClient(base_url=issuer, trust_env=False) as client:
        yield client


@pytest.fixture
def sign_in(site, provider):
    async def through_the_provider(subject, email, *, verified=True, change=lambda url: url, back_in=None):
        await provider.put(f"/users/{subject}", json={"email": email, "email_verified": verified, "name": "Sam"})
        person = site.visitor()
        there = (await person.get("/sso?next=/o/acme/tags", follow=False)).headers["Location"]
        back = (await provider.post(change(there), data={"sub": subject})).headers["Location"]
        page = await (back_in or person).get(back)
        page.asked, page.again = dict(parse_qsl(urlsplit(there).query)), lambda: site.visitor().get(back)
        return page

    return through_the_provider


async def test_an_identity_joins_a_user_by_a_verified_address_and_is_then_known_by_its_subject(
    site, acme, rival, server, sign_in
):
    first = await sign_in("sam", acme.owner.email.upper())
    assert create_s256_code_challenge(server.verifiers[-1]) == first.asked["code_challenge"]

    later = await sign_in("sam", rival.owner.email, verified=False)

    assert (first.path, later.path, later.status, (await first.again()).status) == (
        "/o/acme/tags",
        "/o/acme/tags",
        200,
        403,
    )
    assert await site.sql("SELECT subject, email FROM user_identities JOIN users u ON u.id = user_id") == [
        ("sam", acme.owner.email)
    ]


@pytest.mark.parametrize("verified", [False, "false", None, 1])
async def test_an_address_that_is_not_verified_opens_nothing(site, acme, sign_in, verified):
    page = await sign_in("mallory", acme.owner.email, verified=verified)

    assert (page.status, "has not verified" in page.text, await site.sql("SELECT 1 FROM user_identities")) == (
        403,
        True,
        [],
    )


async def test_a_stranger_needs_an_invitation(acme, sign_in):
    assert "has no account here" in (await sign_in("new", "new@example.com")).text

    await acme.owner.post("team", email="new@example.com", role="member")

    assert (await sign_in("new", "new@example.com")).status == 404  # Signed in, and yet to accept.


async def test_another_state_nonce_or_browser_is_refused(site, acme, sign_in):
    pages = [
        await sign_in("sam", acme.owner.email, change=lambda url: url.replace("state=", "state=x")),
        await sign_in("sam", acme.owner.email, change=lambda url: url.replace("nonce=", "nonce=x")),
        await sign_in("sam", acme.owner.email, back_in=site.visitor()),
    ]

    assert ([page.status for page in pages], await site.value("SELECT count(*) FROM user_sessions")) == ([403] * 3, 1)


async def test_without_its_provider_links_by_mail_are_still_offered(site, receiver):
    site.configure(openid=OpenId(receiver.origin, "postwren", "secret"))
    receiver.answers = [502]

    page = await site.visitor().get("/sso")

    assert (page.status, "ask for a link by mail" in page.text) == (503, True)
