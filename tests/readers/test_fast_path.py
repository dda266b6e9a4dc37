"""The preference center and one-click unsubscribe have a quick way, which must give what the full way gives."""

import re

import pytest
from sqlalchemy import event

from app.audience.preferences import fast_path

KEY = re.compile(r'(?<=name="submission_key" value=")[\w-]{43}')  # New on every page.


@pytest.fixture
def both_ways(site, monkeypatch):
    """Does something twice, and checks that only the second time goes through the ORM."""

    async def nothing(*_):
        return None

    async def run(quick, full):
        queries = []
        listening = site.database.engine.sync_engine, "before_cursor_execute", lambda *_: queries.append(1)
        event.listen(*listening)
        try:
            first, quick_queries = await quick(), len(queries)
            with monkeypatch.context() as patch:
                patch.setattr(fast_path, "load_page", nothing)
                patch.setattr(fast_path, "unsubscribe", nothing)
                second = await full()
        finally:
            event.remove(*listening)
        assert (quick_queries, len(queries) > 0) == (0, True)
        return first, second

    return run


async def test_the_page_is_the_same_and_never_stale(site, acme, rival, both_ways):
    await rival.add_tag("theirs")
    news = await acme.add_tag("news", display_name="<b>Zed</b>", description="{{ weekly }}")
    ann, bo = await acme.add_subscriber("'ann@example.com", news), await acme.add_subscriber("bo@example.org")
    paths, seen = [f"/p/{await acme.link_token(each)}" for each in (ann, bo)], set()
    changes = [
        lambda: acme.add_tag("private", is_public=False),
        lambda: acme.add_tag("apples", category="Fruit"),
        lambda: acme.add_tag("first"),
        lambda: site.sql("UPDATE tags SET sort_order = -1 WHERE name = 'news'"),
        lambda: site.sql("UPDATE tags SET is_active = false WHERE name = 'first'"),
        lambda: site.sql("UPDATE tags SET approval_status = 'pending' WHERE name = 'apples'"),
        lambda: acme.set_appearance(title="Hi & bye", introduction="a\nb", colour="#aa0000", takes_proposals=True),
        lambda: site.sql(
            "UPDATE organizations SET tracking = true, name = 'A<', postal_address = 'Bern', locale = 'it'"
        ),
        lambda: site.sql("UPDATE subscribers SET is_untracked = true, paused_until = now() - interval '1 day'"),
        lambda: site.sql("UPDATE subscribers SET locale = 'fr'"),
    ]

    async def pages():
        got = [
            await site.visitor().get(path, headers={"Accept-Language": each}) for path in paths for each in ("", "de")
        ]
        return [(page.status, dict(page.headers), KEY.sub("", page.response.text)) for page in got]

    for change in changes:
        await change()
        quick, full = await both_ways(pages, pages)
        assert quick == full
        seen.add(quick[0][2])

    assert len(seen) == 7


@pytest.mark.parametrize("is_awaited", [False, True])
async def test_one_click_leaves_the_same_rows(site, acme, both_ways, is_awaited):
    if is_awaited:
        await acme.add_endpoint("https://example.com/hook", "subscriber.unsubscribed")
    people = [await acme.add_subscriber(f"{name}@example.com") for name in ("ann", "bob")]
    paths = [f"/u/{await acme.link_token(each)}" for each in people]

    answers = await both_ways(
        *(lambda path=path: site.as_reader(path, **{"List-Unsubscribe": "One-Click"}) for path in paths)
    )

    async def rows_about(subscriber):
        found = await site.sql(
            """
            SELECT replace((r - '{id, subscriber_id, subject, changed_at, created_at}'::text[])::text, :email, '')
            FROM (SELECT to_jsonb(h) FROM subscription_history h WHERE subscriber_id = :id
                  UNION ALL SELECT to_jsonb(e) FROM events e WHERE subject = :id
                  UNION ALL SELECT to_jsonb(t) - 'email_send_id' FROM tracking_hits t
                      WHERE email_send_id IN (SELECT id FROM email_sends WHERE subscriber_id = :id)
                  UNION ALL SELECT jsonb_build_array(status, status_changed_at > created_at, updated_at > created_at)
                      FROM subscribers WHERE id = :id) found (r)
            """,
            id=subscriber.id,
            email=subscriber.email,
        )
        return sorted(found)

    assert [(each.status, each.text) for each in answers] == [(200, "You are unsubscribed.")] * 2
    assert await rows_about(people[0]) == await rows_about(people[1])
    assert (len(await rows_about(people[0])), await site.value("SELECT count(*) FROM events WHERE is_pending")) == (
        6,
        2 * is_awaited,
    )
