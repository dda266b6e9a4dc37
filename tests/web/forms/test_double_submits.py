"""A form that is sent twice has one effect, and both get the same answer."""

import asyncio

import pytest
from cryptography.fernet import InvalidToken

from app.web.forms import double_submits
from tests.support.clients.visitor import HTMX
from tests.support.routes.sitemap import populate

# An opt-out is carried out each time that it is asked for, and a download is made anew.
NEVER_FROM_MEMORY = ("/u/", "/unsubscription", "/export")


async def click(visitor, path, key="one", **form):
    headers = HTMX | {double_submits.HEADER: key, "X-CSRF-Token": await visitor.csrf_token()}
    return await visitor.request("POST", path, headers=headers, data=form)


async def test_racing_and_late_repeats_make_one_copy(site, acme):
    copies = f"campaigns/{(await acme.add_campaign()).id}/copies"

    answers = [*await asyncio.gather(*(click(acme.owner, copies) for _ in "123")), await click(acme.owner, copies)]

    assert len({each.headers["HX-Redirect"] for each in answers}) == 1
    assert await site.value("SELECT count(*) FROM campaigns") == 2


async def test_another_key_another_person_other_values_or_a_later_time_are_no_repeat(site, acme, clock):
    copies = f"campaigns/{(await acme.add_campaign()).id}/copies"

    await click(acme.owner, copies)
    await click(acme.owner, copies, key="two")
    await click(await acme.member("admin"), copies)
    await click(acme.owner, copies, more="x")
    clock.advance(minutes=2)
    await click(acme.owner, copies)

    assert await site.value("SELECT count(*) FROM campaigns") == 6


async def test_a_refusal_is_not_remembered(acme):
    taken = await acme.add_tag("news")
    page = await acme.owner.get("tags/new")
    refused = await acme.owner.submit(page, "form[hx-post]", name="news")
    await acme.owner.delete(f"tags/{taken.id}")

    again = await acme.owner.submit(page, "form[hx-post]", name="news")

    assert (refused.status, again.toast) == (422, "“news” was created.")


async def test_a_readers_erasure_ends_on_its_page_both_times(site, acme):
    ann, reader = await acme.add_subscriber("ann@example.com"), site.visitor()
    page = await reader.get(f"/p/{acme.fresh_token(ann)}/erasure")

    first, second = await asyncio.gather(reader.submit(page, "form"), reader.submit(page, "form"))

    assert (first.status, second.status, second.text) == (200, 200, first.text)
    assert await acme.subscriber("ann@example.com") is None


async def test_a_form_on_another_site_sends_one_confirmation(site, acme, smtp):
    form, visitor = await acme.add_form(is_double_opt_in=True), site.visitor()

    for email in ("ann@example.com", "ann@example.com", "bo@example.com"):
        await visitor.request("POST", form.path, data={"email": email}, headers={"Origin": "https://example.com"})
    await site.deliver()

    assert sorted(smtp.recipients) == ["ann@example.com", "bo@example.com"]


async def test_a_sign_in_link_that_is_pressed_twice_signs_in(site, acme, smtp):
    visitor = site.visitor()
    await visitor.post("/sign-in", email=acme.owner.email)
    await site.deliver()
    page = await visitor.get(smtp.last_to(acme.owner.email).link("sign-in"))
    _, sent = page.form("form")
    await visitor.request("POST", page.path, data=sent, follow=False)
    visitor.client.cookies.delete("postwren_session")  # The browser gave up the first answer for the second.

    second = await visitor.request("POST", page.path, data=sent)

    assert second.path == "/o/acme"


async def test_a_test_mail_which_commits_early_leaves_once(acme, smtp):
    first, second = await click(acme.owner, "sending/tests"), await click(acme.owner, "sending/tests")

    assert (len(smtp.received), second.text) == (1, first.text)


async def test_a_kept_answer_cannot_be_read_with_the_installations_key(site, acme):
    made = await click(acme.owner, "api-keys", name="Shop", scopes="subscribers:read")
    again = await click(acme.owner, "api-keys", name="Shop", scopes="subscribers:read")

    assert made.attribute("#secret", "value") == again.attribute("#secret", "value")
    with pytest.raises(InvalidToken):
        site.database.settings.keys.decrypt(await site.value("SELECT encrypted_answer FROM form_submissions"))


async def test_every_form_that_the_browser_sends_has_a_key(shop, smtp, create_records, routes):
    sitemap, count = await populate(shop, smtp, create_records, "Some words"), 0

    for path in sitemap.paths(routes):
        page = await shop.owner.get(path, follow=False)
        for form in page.html.css("form[method=post]") if "html" in page.headers.get("Content-Type", "") else ():
            action = form.attributes.get("action") or path
            sets_topics = bool(form.css("[role=switch]"))
            if not sets_topics and not any(part in action for part in NEVER_FROM_MEMORY):
                assert form.css_first(f"[name={double_submits.FIELD}]").attributes["value"], (path, action)
                count += 1

    assert count > 100
