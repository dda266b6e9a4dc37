import asyncio

import pytest

from app.models.accounts import Tier


async def test_the_switcher_lists_a_users_organizations_each_with_its_role(site, acme, rival):
    await site.organization("Unrelated")
    both = await acme.member("admin", "both@example.com")
    await rival.member("billing", "both@example.com")

    assert (await both.get("/")).all(".menu-items a") == ["Acme", "Rival"]
    assert (await both.get("/o/acme/subscribers")).status == 200
    assert (await both.get("/o/rival/subscribers")).status == 403
    assert (await both.get("/o/rival")).all("#nav > a") == ["Usage"]


@pytest.mark.parametrize(
    ("name", "slug"), [("Ops", "ops-"), ("Postmaster", "postmaster-"), ("Hello", "hello-"), ("日本", "org")]
)
async def test_an_operator_creates_organizations_each_with_a_free_slug(site, name, slug):
    operators = await site.organization("Ops", is_platform_admin=True)

    page = await operators.owner.post("/organizations", name=name)

    assert (page.path.startswith(f"/o/{slug}"), page.toast) == (True, f"{name} is ready.")


async def test_times_are_shown_in_the_organizations_zone(site, acme):
    ann = await acme.add_subscriber("ann@example.com")
    await site.sql("UPDATE subscribers SET created_at = '2026-01-15 12:00Z'")

    await acme.owner.post("settings", name="Acme", time_zone="America/Sao_Paulo")

    assert (await acme.owner.get(f"subscribers/{ann.id}")).all(".facts time") == ["15 Jan 2026, 09:00"]


async def test_a_plan_limits_subscribers_but_never_an_opt_out(site):
    team = await site.organization("Small", tier=Tier.FREE)
    rows = [f"r{n}@example.com,active" for n in range(502)]

    job = await team.import_csv("\n".join(["email,status", *rows, "left@example.com,unsubscribed"]))
    page = await team.owner.post("subscribers", email="one.more@example.com")

    assert (job.tally, list(job.refused)) == ((501, 0, 0, 2), [502, 503])
    assert (page.status, page.all(".notice")) == (
        402,
        [
            "Your plan's limit of 500 subscribers is reached. For a larger plan, "
            "ask the people who run this installation."
        ],
    )


async def test_a_plan_limits_mail_by_the_month(site):
    team = await site.organization("Small", tier=Tier.FREE)
    await team.add_many(400)
    drafts = [await team.add_campaign() for _ in range(4)]

    pages = await asyncio.gather(*(team.owner.post(f"campaigns/{draft.id}/sending") for draft in drafts[:3]))

    assert sorted(page.status for page in pages) == [200, 200, 402]
    assert any("This needs 400 mails, and your plan has 200 left this month." in page.text for page in pages)
    assert await site.value("SELECT count(*) FROM email_sends") == 800
    await site.sql("UPDATE organizations SET usage_month = usage_month - interval '1 month'")
    assert (await team.owner.post(f"campaigns/{drafts[3].id}/sending")).status == 200
