"""Writes `schema_0019.zip`, a backup by the release of that schema. Run it with pytest in a checkout of 3972aad."""

from pathlib import Path
from uuid import UUID

from app.mail.reports import Report
from app.upkeep import backups

from app.delivery import feedback
from app.models.sending import FeedbackKind


async def test_make(site, acme, rival, api, smtp):
    news, tips = await acme.add_tag("news"), await acme.add_tag("tips")
    receipt = await acme.add_template(category="transactional")

    async def add(name, team=acme, tags=()):
        subscriber = await team.add_subscriber(f"{name}@example.com", *tags)
        subscriber.page, subscriber.path = f"/p/{team.fresh_token(subscriber)}", f"subscribers/{subscriber.id}"
        return subscriber

    async def report(name, kind=FeedbackKind.HARD_BOUNCE):
        mail = await api.made("emails/send", template_slug=receipt.slug, to=f"{name}@example.com")
        await feedback.take(site.database, feedback.Heard(Report(kind, "No"), "A test", "", UUID(mail["id"])))

    for name in ("unsubscribed", "complained", "returned", "deleted"):
        subscriber = await add(name)
        await site.as_reader(subscriber.page.replace("/p/", "/u/"))
        if name == "returned":
            await api.patch(subscriber.path, status="active")
        await report(name)
    await acme.owner.delete(subscriber.path)
    await report("complained", FeedbackKind.COMPLAINT)
    await api.made("subscribers", email="pending@example.com", status="pending")
    await report("pending")

    # Each erasure whose address had bounced finds a suppression that is older than its audit entry.
    await acme.erase((await add("erased.by.team")).email)
    bounced = await add("bounced.erased.by.reader")
    await report("bounced.erased.by.reader")
    await acme.erase((await add("erased.by.team.too")).email)
    await site.as_reader(f"{bounced.page}/erasure")
    await site.as_reader(f"{(await add('erased.by.reader')).page}/erasure")
    await site.as_reader(f"{(await add('erased.and.added')).page}/erasure")
    await add("erased.and.added")
    await site.as_reader(f"{(await add('erased.long.ago', rival)).page}/erasure")
    await site.sql("DELETE FROM audit_logs WHERE organization_id = :purged", purged=rival.id)
    await rival.add_tag("the first entry that is left")
    await rival.owner.post("suppressions", email="listed.and.erased@example.com", status="bounced")
    await rival.erase("listed.and.erased@example.com")

    for name in ("left", "rejoined", "left.and.deleted"):
        subscriber = await add(name, tags=[tips])
        await site.as_reader(f"{subscriber.page}/topics/{tips.id}")
        if name == "rejoined":
            await site.as_reader(f"{subscriber.page}/topics/{tips.id}", topic=tips.id)
    await acme.owner.delete(subscriber.path)
    await api.patch("tags/tips", name="hints")
    await site.deliver()

    await acme.add_trigger("tag.subscribed", subject="Welcome")
    await acme.add_trigger("tag.unsubscribed", subject="Farewell")
    step = {"kind": "send", "template_id": (await acme.add_template(subject="Course")).slug}
    await api.made("sequences", name="A", start="tag_added", tag_id="news", steps=[step])
    await add("waiting", tags=[news])
    leaving = await add("waiting.left", tags=[news])
    await site.catch_up()
    await site.as_reader(f"{leaving.page}/topics/{news.id}")
    await site.catch_up()

    await backups.back_up(site.database, Path(__file__).with_name("schema_0019.zip"), with_keys=False, progress=print)
