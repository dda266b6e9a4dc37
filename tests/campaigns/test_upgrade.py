"""What the migrations derive about campaigns that were sent before them."""

from app.core.db.migrations import migrate


async def test_what_a_test_sent_and_since_when_opens_are_seen_come_from_the_logs(tracking, site, acme, smtp, sent):
    refused, *_ = await acme.add_many(3)
    ann = await acme.add_subscriber("ann@example.com")
    smtp.on_data = lambda to: "554 5.6.0 Content refused" if to == refused else None
    await sent(ab_test={"subject": "Other", "share": 100})
    for choice in ({}, {"is_allowed": "on"}):
        await site.as_reader(f"/p/{acme.fresh_token(ann)}/tracking", **choice)

    await migrate(site.database, "0024")
    await migrate(site.database)
    await site.database.aclose()

    assert sorted(await site.value("SELECT test -> 'sent' FROM campaigns")) == [1, 2]
    assert await site.value("SELECT tracking_since FROM organizations")
    assert await site.sql("SELECT email FROM subscribers WHERE tracked_since IS NOT NULL") == [(ann.email,)]
