"""An edit form changes only what its user changed, and shows a clash with someone else's change."""

import json

from app.web.forms import three_way_merge
from tests.support.routes.sitemap import populate

EDIT_FORM = "form:has([name=baseline])"
# They show stored values and are not merged: the editor has its own windows, and the others choose what to do next.
NOT_EDITS = ("/text", "/schedule", "/tests", "/imports/", "/team", "/sign-in", "/bulk-jobs")


async def test_two_people_save_different_settings(acme):
    admin = await acme.member("admin")
    first, second = await acme.owner.get("settings"), await admin.get("settings")

    await acme.owner.submit(first, postal_address="1 Wren Street\r\nBern", tracking="on")
    saved = await admin.submit(second, email_from_name="The Wrens")

    assert (saved.toast, saved.typed("email_from_name")) == ("Saved.", "The Wrens")
    assert saved.typed("postal_address") == "1 Wren Street\nBern"
    assert saved.html.css("[name=tracking][checked]")


async def test_a_clash_shows_both_values_stores_nothing_and_is_settled_by_saving_again(site, acme):
    first, second = await acme.owner.get("settings"), await acme.owner.get("settings")
    await acme.owner.submit(first, postal_address="Theirs", locale="de", email_reply_to="same@example.com")

    clash = await acme.owner.submit(second, postal_address="Mine", locale="fr", email_reply_to="same@example.com")

    assert (clash.status, list(clash.errors)) == (422, ["postal_address", "locale"])
    assert (clash.typed("postal_address"), clash.all(".clash p")) == ("Mine", ["Theirs", "Deutsch"])
    assert await site.sql("SELECT postal_address, locale FROM organizations") == [("Theirs", "de")]
    await acme.owner.submit(clash)
    assert await site.sql("SELECT postal_address, locale FROM organizations") == [("Mine", "fr")]


async def test_a_refused_form_still_knows_what_its_user_changed(acme):
    stale = await acme.owner.get("settings")
    refused = await acme.owner.submit(stale, email_reply_to="broken", email_from_name="Mine")
    await acme.owner.submit(await acme.owner.get("settings"), postal_address="Bern")

    saved = await acme.owner.submit(refused, email_reply_to="")

    assert (saved.typed("postal_address"), saved.typed("email_from_name")) == ("Bern", "Mine")


async def test_a_subscribers_fields_are_merged_one_by_one(acme, api):
    await acme.add_field("Seats", "number")
    ann = await acme.add_subscriber("ann@example.com", fields={"seats": 1, "city": "Bern", "pet": "cat", "old": "x"})
    page = await acme.owner.get(f"subscribers/{ann.id}/edit")
    await api.patch(
        f"subscribers/{ann.id}", first_name="Ann", metadata={"seats": 2, "city": "Chur", "pet": "cat", "n": [1]}
    )

    rows = dict(zip(*(page.form()[1][name] for name in ("field_key", "field_value")), strict=True))
    rows = {key: value for key, value in rows.items() if key != "pet"} | {"car": "none"}
    await acme.owner.submit(page, last_name="Lee", field_key=[*rows], field_value=[*rows.values()])

    ann = await acme.subscriber("ann@example.com")
    assert ann.name == "Ann Lee"
    assert {key: ann.fields[key] for key in ann.fields.keys() - {"old"}} == {
        "seats": 2,
        "city": "Chur",
        "n": [1],
        "car": "none",
    }


async def test_two_changes_to_one_untyped_field_are_both_shown(acme, api):
    ann = await acme.add_subscriber("ann@example.com", fields={"city": "Bern"})
    page = await acme.owner.get(f"subscribers/{ann.id}/edit")
    await api.patch(f"subscribers/{ann.id}", metadata={"city": "Chur"})

    clash = await acme.owner.submit(page, field_value="Thun")

    assert clash.errors["fields"].startswith("“city” was changed somewhere else")
    assert clash.form()[1]["field_value"] == ["Chur", "Thun"]
    removing = await acme.owner.submit(page, field_key=[], field_value=[])
    assert (removing.status, removing.form()[1]["field_value"]) == (422, ["Chur"])
    await acme.owner.submit(removing, field_key=[], field_value=[])
    assert (await acme.subscriber("ann@example.com")).fields == {}


async def test_boxes_are_merged_one_by_one(site, acme):
    site.configure(allow_private_destinations=True)
    endpoint = await acme.add_endpoint("http://127.0.0.1/", "tag.subscribed", "subscriber.created")
    first, second = [await acme.owner.get(f"webhooks/{endpoint.id}/edit") for _ in "12"]

    await acme.owner.submit(first, events=["tag.subscribed", "subscriber.created", "tag.unsubscribed"])
    await acme.owner.submit(second, events=["tag.subscribed", "subscriber.deleted"])

    events = (await acme.owner.get(f"webhooks/{endpoint.id}/edit")).form()[1]["events"]
    assert sorted(events) == ["subscriber.deleted", "tag.subscribed", "tag.unsubscribed"]


async def test_a_segments_conditions_are_merged_as_one(acme):
    segment = await acme.add_segment(("email", "contains", "a"), ("first_name", "is_set"))
    pages = [await acme.owner.get(f"segments/{segment.id}") for _ in "123"]
    await acme.owner.submit(pages[0], value=["b", ""])

    renamed = await acme.owner.submit(pages[1], name="Renamed")
    clash = await acme.owner.submit(pages[2], operator=["starts_with", "is_set"])

    assert "Renamed Email address contains “b”" in renamed.text
    assert clash.all(".clash p") == ["Email address contains “b” and First name is filled in"]
    assert (clash.typed("name"), clash.form()[1]["value"]) == ("Renamed", ["a", ""])


async def test_a_typed_password_never_goes_to_a_host_that_someone_else_put_in(site, acme):
    site.configure(allow_private_destinations=True)
    provider = {"kind": "smtp", "host": "127.0.0.1", "username": "me", "from_address": "news@example.com"}
    await acme.owner.post("sending/provider", password="old", **provider)
    page = await acme.owner.get("sending/provider")
    await acme.owner.post("sending/provider", password="theirs", **provider | {"host": "receiver.test"})

    clash = await acme.owner.submit(page, password="new")

    assert (clash.status, clash.all(".clash p")) == (422, ["me at receiver.test"])


async def test_a_readers_form_keeps_what_the_team_changed(site, acme, api):
    ann, reader = await acme.add_subscriber("ann@example.com"), site.visitor()
    page = await reader.get(f"/p/{acme.fresh_token(ann)}/data")
    await api.patch(f"subscribers/{ann.id}", last_name="Lee")

    await reader.submit(page, first_name="Ann")

    assert (await acme.subscriber("ann@example.com")).name == "Ann Lee"


async def test_every_form_that_shows_stored_values_is_merged(shop, smtp, create_records, routes):
    sitemap, merged = await populate(shop, smtp, create_records, "Some words"), set()
    note = f"/o/{sitemap.ids['slug']}/subscribers/{sitemap.ids['subscriber_id']}/notes/{sitemap.ids['note_id']}/edit"

    for path in {*sitemap.paths(routes), note}:
        page = await shop.owner.get(path, follow=False)
        if "html" not in page.headers.get("Content-Type", ""):
            continue
        for form in page.html.css("form[method=post][action]"):
            action, sent = page.form(f"form[action='{form.attributes['action']}']")
            if "baseline" not in sent:
                is_filled = any(
                    "Some words" in (each.attributes.get("value") or each.text())
                    for each in form.css("[type=text], textarea")
                )
                assert not is_filled or any(part in action for part in NOT_EDITS), f"{path} shows values unmerged"
                continue
            baseline = json.loads(sent["baseline"][0])
            as_sent = json.loads(three_way_merge.build_baseline({name: sent.get(name, []) for name in baseline}))
            # A subscriber's untyped fields come back as rows, and a template's switch as `is_off`.
            differing = {name for name in baseline if sorted(as_sent[name]) != sorted(baseline[name])}
            assert differing <= {"fields", "row_names", "is_active"}, (path, differing)
            unreadable = await shop.owner.request("POST", action, data=sent | {"baseline": "?"})
            assert unreadable.status == 409, f"{action} does not merge"
            merged.add(action)

    assert len(merged) >= 18, merged
