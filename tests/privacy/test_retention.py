from app.privacy import retention

LOGS = ("email_sends", "mailbox_messages", "events", "webhook_deliveries", "audit_logs", "import_jobs")


async def test_old_logs_go_and_consent_totals_and_links_stay(site, acme, rival, receiver, monkeypatch):
    monkeypatch.setattr(retention, "_BATCH_SIZE", 2)
    for team in (acme, rival):
        await team.add_endpoint(receiver.url)
        await team.add_many(5)
    ann = await acme.add_subscriber("ann@example.com")
    token, _ = await acme.link_token(ann), await rival.send()
    await site.deliver()
    await site.dispatch()
    days = dict.fromkeys(("mail_log_days", "event_days", "audit_days"), "30")
    assert list((await acme.owner.post("privacy/retention", event_days="7")).errors) == ["event_days"]
    await acme.owner.post("privacy/retention", **days)
    for table in LOGS:
        await site.sql(f"UPDATE {table} SET created_at = now() - interval '31 days'")
    await acme.add_subscriber("new@example.com")

    async def counts(team):
        return [
            await site.value(f"SELECT count(*) FROM {table} WHERE organization_id = :o", o=team.id) for table in LOGS
        ]

    rivals = await counts(rival)
    await retention.purge(site.database)

    assert (await counts(acme), await counts(rival)) == ([0, 0, 1, 0, 1, 0], [*rivals[:-1], 0])
    assert await site.value("SELECT sent_count FROM campaigns WHERE organization_id = :o", o=acme.id) == 6
    assert await site.value("SELECT count(*) FROM subscription_history WHERE organization_id = :o", o=acme.id) == 7
    await site.as_reader(f"/u/{token}")
    assert await acme.listed(status="unsubscribed") == ["ann"]


async def test_work_that_is_waiting_and_a_strangers_only_link_are_never_purged(site, acme, api, receiver):
    template, form = await acme.add_template(), await acme.add_form()
    await api.create("emails/send", template_slug=template.slug, to="stranger@example.com")
    await site.as_reader(form.path, email="unconfirmed@example.com")
    await site.deliver()
    await acme.add_endpoint(receiver.url)
    await acme.add_subscriber("waiting@example.com")
    await acme.send()
    await site.sql("UPDATE organizations SET mail_log_days = 30")
    for table in ("email_sends", "events"):
        await site.sql(f"UPDATE {table} SET created_at = now() - interval '1 year'")

    await retention.purge(site.database)

    assert await site.sql("SELECT to_address FROM email_sends ORDER BY 1") == [
        ("stranger@example.com",),
        ("waiting@example.com",),
    ]
    assert await site.sql("SELECT type FROM events") == [("subscriber.created",)]
