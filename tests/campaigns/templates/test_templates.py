import pytest

from app.campaigns.templates import templates


@pytest.mark.parametrize(("kind", "body"), templates.starters().items())
async def test_each_starter_previews_in_a_sandbox_and_saves_exactly(acme, kind, body):
    typed = {"name": "Letter", "subject": "Hi {{ first_name }}", "format": kind, "body": f"\n{body}"}

    preview = await acme.owner.post("templates/preview", htmx=True, **typed)
    saved = await acme.owner.post("templates", **typed)

    assert ("Hi Alex" in preview.text, "Hello Alex" in preview.attribute("iframe", "srcdoc")) == (True, True)
    assert not {"allow-scripts", "allow-same-origin"} & set(preview.attribute("iframe", "sandbox").split())
    assert (saved.toast, saved.typed("body")) == ("“Letter” was saved.", typed["body"])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("One\r\nTwo {% if %}{% endif %}</textarea>", "Line 2: Missing expression."),
        ("{% for i in (1..99999999999) %}{% endfor %}", "Line 1: This template does too much work."),
    ],
)
async def test_a_fault_is_shown_at_save_time_and_the_stored_template_stays(site, acme, body, message):
    template = await acme.add_template("Sound")

    page = await acme.owner.post(f"templates/{template.id}", name="Renamed", subject="Hi", body=body)

    assert (page.status, page.errors["body"].startswith(message)) == (422, True)
    assert page.typed("body") == body.replace("\r", "").replace("\x00", "\ufffd")
    assert await site.sql("SELECT name, body FROM email_templates") == [("Letter", "Sound")]


async def test_a_template_that_a_draft_needs_cannot_be_deleted(acme):
    draft = await acme.add_campaign()

    assert (await acme.owner.delete(f"templates/{draft.template_id}")).status == 409
    await acme.owner.delete(f"campaigns/{draft.id}")
    await acme.owner.delete(f"templates/{draft.template_id}")
    assert "No templates yet" in (await acme.owner.get("templates")).text


async def test_the_preview_has_stand_ins_for_fields_and_names_unknown_variables(acme):
    await acme.add_subscriber("ann@example.com", fields={"city": "Bern"})

    page = await acme.owner.post("templates/preview", htmx=True, body="{{ firstname }} in {{ metadata.city }}")

    assert ("in [city]" in page.text, "Bern" in page.response.text) == (True, False)
    assert page.all(".notice") == ["Postwren has no value for firstname. Unless the API passes one, it will be empty."]


async def test_a_template_that_cannot_be_used_gives_no_blank_campaign(site, acme):
    off, deleted = await acme.add_template(is_active=False), await acme.add_template()
    await acme.owner.delete(f"templates/{deleted.id}")

    assert "Use in a campaign" not in (await acme.owner.get(f"templates/{off.id}")).text
    for template, said in ((off, "is switched off"), (deleted, "no longer exists")):
        opened = await acme.owner.get(f"campaigns/new?template_id={template.id}")
        posted = await acme.owner.post("campaigns", name="Spring", template_id=str(template.id))
        assert (said in opened.errors["template_id"], said in posted.errors["template_id"]) == (True, True)
    assert await site.sql("SELECT 1 FROM campaigns") == []


async def test_a_campaign_that_is_begun_from_a_segment_is_for_that_segment(acme, api):
    segment = await acme.add_segment(("status", "is", "active"))
    page = await acme.owner.get(f"campaigns/new?segments={segment.id}")

    await acme.owner.post("campaigns", name="Spring", segments=page.typed("segments"))

    assert (await api.read("campaigns"))["items"][0]["tag_filter"]["segments"] == [str(segment.id)]
