"""What goes with a role or a membership is named first, and audited."""

import pytest

from tests.support.clients.api_client import ApiClient


@pytest.fixture
async def busy(site, acme):
    """A second owner, who has made a key and an invitation, and whose address is the billing address."""
    owner = await acme.member("owner", "busy@example.com")
    await owner.post("api-keys", name="Till", scopes=["tags:read", "billing:manage"])
    await owner.post("team", email="friend@example.com", role="owner")
    await owner.post("billing/contact", billing_email=owner.email)
    return owner


@pytest.mark.parametrize(
    ("act", "key_fate"),
    [
        ("demotion", "be revoked for good"),
        ("removal", "be revoked for good"),
        ("leaving", "be revoked for good"),
        ("account deletion", "be revoked for good"),
        ("hand-over", "lose the scopes"),
    ],
)
async def test_the_consequences_are_named_first_and_audited(site, acme, busy, dump_tables, act, key_fate):
    visitor, method, path, form = {
        "demotion": (acme.owner, "POST", f"team/{busy.member_id}", {"role": "member"}),
        "removal": (acme.owner, "DELETE", f"team/{busy.member_id}", {}),
        "leaving": (busy, "DELETE", f"/profile/memberships/{busy.member_id}", {}),
        "account deletion": (busy, "DELETE", "/profile", {}),
        "hand-over": (busy, "POST", "ownership", {"member_id": acme.owner.member_id}),
    }[act]
    before = await dump_tables()

    question = await visitor.confirming(method, path, **form)

    assert (question.status, await dump_tables()) == (409, before)
    assert f"1 API key will {key_fate}" in question.text
    assert ("“Till”" in question.text, "will be deleted: friend@example.com." in question.text) == (True, True)
    assert ("billing address" in question.text) is (method == "DELETE")

    assert (await visitor.confirming(method, path, question, **form)).status == 200
    audited = await site.sql("SELECT action FROM audit_logs WHERE changes ? 'reason' ORDER BY id")
    assert audited == [("api_key.narrowed" if act == "hand-over" else "api_key.revoked",), ("invitation.revoked",)]
    assert await site.value("SELECT billing_email FROM organizations") == ("" if method == "DELETE" else busy.email)


async def test_more_to_lose_than_was_confirmed_gets_a_new_question(site, acme, busy):
    path = f"team/{busy.member_id}"
    question = await acme.owner.confirming("POST", path, role="member")
    made = await busy.post("api-keys", name="Later", scopes=["tags:read"])

    again = await acme.owner.confirming("POST", path, question, role="member")

    assert (again.status, "2 API keys will be revoked" in again.text) == (409, True)
    assert (await ApiClient(site.app, made.attribute("#secret", "value")).get("tags")).status_code == 200


async def test_what_is_refused_or_changes_nothing_is_not_asked_about(acme):
    path = f"team/{acme.owner.member_id}"

    pages = [await acme.owner.confirming("POST", path, role=role) for role in ("admin", "owner")]

    assert [(page.status, "Postwren-Question" in page.headers) for page in pages] == [(409, False), (200, False)]
