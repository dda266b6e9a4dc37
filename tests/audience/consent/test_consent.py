"""Nobody who opted out gets marketing mail again, by any path."""

import pytest

STOPPED = ["unsubscribed", "bounced", "complained"]


async def gets_mail(site, acme, smtp):
    await acme.add_subscriber("witness@example.com")
    await acme.send()
    await site.deliver()
    return [to for to in smtp.recipients if to != "witness@example.com"]


@pytest.mark.parametrize("status", STOPPED)
async def test_an_import_keeps_an_opt_out(site, acme, smtp, status):
    await acme.add_subscriber("ann@example.com", status=status)

    await acme.import_csv("Email,First name,Status\nANN@example.com,Ann,active\n")

    ann = await acme.subscriber("ann@example.com")
    assert (ann.first_name, ann.status, await gets_mail(site, acme, smtp)) == ("Ann", status, [])


@pytest.mark.parametrize("way_out", ["deleted", "renamed"])
@pytest.mark.parametrize("way_back", ["added", "imported", "renamed"])
async def test_an_opt_out_outlives_its_subscriber(site, acme, smtp, way_out, way_back):
    ann = await acme.add_subscriber("ann@example.com", status="unsubscribed")
    if way_out == "deleted":
        await acme.owner.delete(f"subscribers/{ann.id}")
    else:
        await acme.owner.post(f"subscribers/{ann.id}", email="other@example.com")

    if way_back == "added":
        assert "earlier opt-out" in (await acme.owner.post("subscribers", email="Ann@example.com")).toast
    elif way_back == "imported":
        await acme.import_csv("email\nAnn@example.com\n")
    else:
        bo = await acme.add_subscriber("bo@example.com")
        await acme.owner.post(f"subscribers/{bo.id}", email="Ann@example.com")

    assert (await acme.subscriber("ann@example.com")).status == "unsubscribed"
    assert await gets_mail(site, acme, smtp) == []


async def test_an_opt_out_is_with_one_organization_only(acme, rival):
    ann = await acme.add_subscriber("ann@example.com", status="unsubscribed")
    await acme.owner.delete(f"subscribers/{ann.id}")

    assert (await rival.add_subscriber("ann@example.com")).status == "active"


async def test_an_import_does_not_put_back_a_topic_that_the_reader_left(site, acme):
    news = await acme.add_tag("news")
    ann, bo = [await acme.add_subscriber(f"{name}@example.com", news) for name in ("ann", "bo")]
    await site.visitor().post(f"/p/{await acme.link_token(ann)}/topics/{news.id}")
    await acme.owner.delete(f"subscribers/{bo.id}/tags/{news.id}")

    await acme.import_csv("email,tags\nann@example.com,NEWS;other\nbo@example.com,news\n", tag="news")

    assert (await acme.subscriber("ann@example.com")).tag_names == ["other"]
    assert (await acme.subscriber("bo@example.com")).tag_names == ["news"]
    assert "They left news." in (await acme.owner.get(f"subscribers/{ann.id}")).text


async def test_reactivating_one_person_takes_a_reason_and_is_audited(site, acme, smtp):
    ann = await acme.add_subscriber("ann@example.com", status="unsubscribed")
    await acme.owner.delete(f"subscribers/{ann.id}")
    ann = await acme.add_subscriber("ann@example.com")

    refused = await acme.owner.post(f"subscribers/{ann.id}/reactivation", reason=" ")
    await acme.owner.post(f"subscribers/{ann.id}/reactivation", reason="Phoned us")

    assert list(refused.errors) == ["reason"]
    entry = await site.sql("SELECT actor, changes FROM audit_logs WHERE action = 'subscriber.reactivated'")
    assert entry == [("The owner", {"was": "unsubscribed", "reason": "Phoned us"})]
    assert await gets_mail(site, acme, smtp) == ["ann@example.com"]


async def test_a_member_can_unsubscribe_someone_who_then_gets_no_test_either(acme):
    ann, draft = await acme.add_subscriber("ann@example.com"), await acme.add_campaign()

    page = await acme.owner.post(f"subscribers/{ann.id}/unsubscription")
    test = await acme.owner.post(f"campaigns/{draft.id}/tests", email="ann@example.com")

    assert page.all(".heading .badge") == ["Unsubscribed"]
    assert "has opted out" in test.errors["email"]


@pytest.mark.parametrize("way_back", ["import", "form", "new address"])
@pytest.mark.parametrize("way_out", ["deleted", "renamed"])
async def test_leaving_a_topic_holds_when_the_address_comes_back(site, acme, way_out, way_back):
    news, offers = await acme.add_tag("News"), await acme.add_tag("offers")
    ann = await acme.add_subscriber("ann@example.com", news, offers)
    await site.visitor().request("POST", f"/p/{await acme.link_token(ann)}/topics/{news.id}")
    if way_out == "deleted":
        await acme.owner.delete(f"subscribers/{ann.id}")
    else:
        await acme.owner.post(f"subscribers/{ann.id}", email="other@example.com")

    if way_back == "form":
        await acme.add_subscriber("ann@example.com", news, offers)
    elif way_back == "new address":
        bo = await acme.add_subscriber("bo@example.com", news, offers)
        await acme.owner.post(f"subscribers/{bo.id}", email="ann@example.com")
    await acme.import_csv("email,tags\nann@example.com,news|offers\n")

    assert (await acme.subscriber("ann@example.com")).tag_names == ["offers"]


async def test_history_does_not_blame_an_old_opt_out_on_whoever_adds_the_address(site, acme):
    for email in ("ann@example.com", "bo@example.com"):
        await acme.owner.delete(f"subscribers/{(await acme.add_subscriber(email, status='unsubscribed')).id}")

    await acme.add_subscriber("ann@example.com")
    await acme.import_csv("email\nbo@example.com\n")

    assert await site.sql("SELECT status, source FROM subscription_history") == [("unsubscribed", "system")] * 2
