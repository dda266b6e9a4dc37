"""The stored text of single mails is purged once no mail has it, and never from under one."""

import asyncio

import pytest
from sqlalchemy import Text, cast, func, select

from app.delivery import sends
from app.mail.rendering.content import Content
from app.models.mail import Format
from app.models.outgoing import EmailSend, Origin
from app.privacy import retention
from tests.support.waiting import until

CONTENT = Content(subject="Hello", body="Hello", format=Format.MARKDOWN)
STORED = "SELECT c.subject, e.to_address FROM mail_contents c LEFT JOIN email_sends e ON e.content_id = c.id ORDER BY 1"


@pytest.fixture
async def unused(site, acme):
    """An old content that no mail has."""
    async with acme.tenant() as tenant:
        await sends.store_content(tenant, CONTENT)
    await site.sql("UPDATE mail_contents SET created_at = now() - interval '2 days'")


async def queue_mail(team):
    async with team.tenant() as tenant:
        await sends.queue_one(tenant, "ann@example.com", CONTENT, Origin.API)


async def until_one_waits_for_a_lock(site):
    waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
    await until(lambda: site.sql(waiting))


async def test_a_content_goes_with_its_last_mail(site, acme, api):
    for subject in ("Old", "Recent"):
        template = await acme.add_template(category="transactional", subject=subject)
        await api.create("emails/send", template_slug=template.slug, to="ann@example.com")
    await site.deliver()
    await site.sql("UPDATE organizations SET mail_log_days = 30")
    await site.sql("UPDATE mail_contents SET created_at = now() - interval '31 days'")
    await site.sql("UPDATE email_sends SET created_at = now() - interval '31 days' WHERE subject = 'Old'")

    await retention.purge(site.database)

    assert await site.sql(STORED) == [("Recent", "ann@example.com")]


async def test_a_content_that_is_about_to_be_used_again_stays(site, acme, unused):
    async with acme.tenant() as tenant:
        content_id = await sends.store_content(tenant, CONTENT)
        await retention.purge(site.database)
        await tenant.add(EmailSend(to_address="ann@example.com", origin=Origin.API, content_id=content_id))

    assert await site.sql(STORED) == [("Hello", "ann@example.com")]


async def test_a_mail_that_is_queued_while_the_purge_looks_stays(site, acme, unused, monkeypatch):
    pause = cast(func.pg_advisory_xact_lock(1), Text) == ""
    monkeypatch.setattr(retention, "_IS_UNUSED_CONTENT", retention._IS_UNUSED_CONTENT & pause)
    async with site.database.engine.begin() as holder:
        await holder.execute(select(pause))
        purging = asyncio.create_task(retention.purge(site.database))
        await until_one_waits_for_a_lock(site)
        await queue_mail(acme)
    await purging

    assert await site.sql(STORED) == [("Hello", "ann@example.com")]


async def test_a_content_that_is_just_being_purged_is_stored_anew(site, acme, unused):
    async with site.database.engine.begin() as purge:
        await purge.exec_driver_sql("DELETE FROM mail_contents")
        queueing = asyncio.create_task(queue_mail(acme))
        await until_one_waits_for_a_lock(site)
    await queueing

    assert await site.sql(STORED) == [("Hello", "ann@example.com")]
