"""The first part of the story: an installation in use, whose worker finishes all that it is given."""

import asyncio
import io
import json
import re
from datetime import UTC, datetime
from uuid import uuid4

import httpx
from PIL import Image

from tests.doubles import imap
from tests.releases import outside as stored
from tests.releases.clients import Browser, Program
from tests.releases.recorder.story import LEFT_TOPIC, OWNER, STAYING, STOPPED, address, ok
from tests.support.scenarios.returned_mail import arf, dsn
from tests.support.waiting import until

_LETTER = """Hello {{ first_name | default: "there" }},

{% if metadata.city %}We are coming to **{{ metadata.city }}**.{% endif %}

![A cup](PICTURE)

[See the range](https://example.com/range?for={{ email }}){.button}

[All issues](http://postwren.test/archive/acme)
"""
_MJML = "<mjml><mj-body><mj-section><mj-column><mj-text>{}</mj-text></mj-column></mj-section></mj-body></mjml>"


async def tell(story):
    for step in (_organizations, _team, _billing, _providers, _audience, _automations):
        await step(story)
    for step in (_first_campaign, _readers, _opt_outs, _finished_work):
        await step(story)


async def _organizations(story):
    plan = ["--plan", "professional"]
    for name, options in (
        *(("Acme", [*plan, "--platform-admin"]), ("Relay", plan), ("Resender", plan)),
        *(("Shop", []), ("Closed", [])),
    ):
        made = json.loads(await story.run("org", "create", name, "--owner", OWNER, "--json", *options))
        story.ids[made["slug"]], story.facts["keys"][made["slug"]] = made["id"], made["api_key"]
        story.programs[made["slug"]] = Program(story.installation, made["api_key"])
    story.api = story.programs["acme"]
    await story.api.call("DELETE", f"admin/organizations/{story.ids.pop('closed')}")
    del story.facts["keys"]["closed"]
    # A zone whose offset never changes, as the recording is moved through the seasons.
    settings = {"postal_address": "1 Sample Street, Zürich", "time_zone": "Asia/Tokyo", "tracking": True}
    await story.api.call("PATCH", "settings", json=settings | {"email_reply_to": "help@example.com"})
    scopes = ["subscribers:read", "templates:write", "emails:send"]
    for name, options in (("narrow", {}), ("sandbox", {"is_test": True}), ("revoked", {})):
        made = await story.api.post("api-keys", name=name, scopes=scopes, **options)
        story.facts["keys"][name] = made["key"]
    await story.api.call("DELETE", f"api-keys/{made['id']}")


async def _team(story):
    browser = Browser(story.installation)
    await ok(browser.post((await story.run("login-link", OWNER)).strip()))
    story.facts["cookies"] = {"postwren_session": browser.client.cookies["postwren_session"]}
    await ok(story.owner.post("team", email=address("invited"), role="member"))
    await story.api.post(f"admin/organizations/{story.ids['acme']}/members", email=address("sam"), role="admin")
    sam = Browser(story.installation)
    at_the_provider = (await sam.get("/sso")).headers["Location"]
    async with httpx.AsyncClient(base_url=story.installation.env["POSTWREN_OIDC_ISSUER"], trust_env=False) as client:
        await client.put("/users/sam", json={"email": address("sam"), "email_verified": True, "name": "Sam"})
        back = await client.post(at_the_provider, data={"sub": "sam"})
    await ok(sam.get(back.headers["Location"]))


async def _billing(story):
    await story.run("stripe", "catalog")
    checkout = await story.owner_at("shop").post("billing/checkouts", htmx=True, price="starter_month")
    story.subscription = story.outside.stripe.complete(checkout.headers["HX-Redirect"].rpartition("/")[2])
    await story.hear_from_stripe()
    await story.programs["shop"].until("billing/subscription", lambda found: found["tier"] == "starter")


async def _providers(story):
    await ok(story.owner.post("sending/domain", domain="acme.example.com"))
    text = (await story.owner.get("sending")).response.text
    story.facts["dns"] = {
        "_postwren.acme.example.com": [re.search(r"postwren-verification=\w+", text)[0]],
        re.search(r"\w+\._domainkey\.acme\.example\.com", text)[0]: [re.search(r'v=DKIM1;[^<"]+', text)[0]],
    }
    story.outside.dns.texts = story.facts["dns"]
    await ok(story.owner.post("sending/domain/checks"))
    await ok(story.owner.post("sending/from-address", from_address="news@acme.example.com"))

    relay, ports = story.owner_at("relay"), story.outside.ports
    server = {"host": "127.0.0.1", "port": ports["own_smtp"], "rate": "50/s", "from_address": address("relay")}
    await ok(relay.post("sending/provider", kind="smtp", **server, **_login(stored.SMTP_LOGIN)))
    await ok(relay.post("sending/bounce-mailbox", host="127.0.0.1", port=ports["imap"], **_login(imap.LOGIN)))
    await story.programs["resender"].post("subscribers", email=address("rita"), first_name="Rita")
    await story.use_resend(mirrors_contacts="on")
    for name in ("rob", "rob-bounces"):
        await story.programs["relay"].post("subscribers", email=address(name), tags=[name])
    for slug in ("relay", "resender"):
        await story.until_sent(story.programs[slug], await story.send(story.programs[slug], "Own provider"))
    await until(lambda: story.outside.resend.contacts)
    story.facts["resent"] = {"email_id": story.outside.resend.sent[0]["id"]}


async def _audience(story):
    for name in ("news", "offers", "guides"):
        story.ids[name] = (await story.api.post("tags", name=name, display_name=name.title(), is_public=True))["id"]
    await story.api.post("fields", label="City", reader_access="editable")
    await story.api.post("fields", label="Size", type="choice", options=["S", "L"])
    await story.api.post("fields", label="Birthday", type="date")
    details = {
        "ann": {"last_name": "O'Neil, Jr.", "metadata": {"city": "Zürich", "size": "S", "birthday": "1990-02-03"}},
        "bo": {"locale": "de", "metadata": {"city": "Bern & <Thun>", "orders": [1, {"total": 2.5}]}},
        "cy": {"first_name": "", "last_name": "=Cy"},
        "pending": {"status": "pending"},
    }
    for name in [*STAYING, *STOPPED, *LEFT_TOPIC, "pending"]:
        person = {"email": address(name), "first_name": name.title(), "tags": ["news", "offers"]}
        story.ids[name] = (await story.api.post("subscribers", **person | details.get(name, {})))["id"]
    await story.api.post(f"subscribers/{story.ids['ann']}/notes", subject="Call", content="Likes **tea**.")
    conditions = [
        {"subject": "field", "key": "city", "operator": "is_set"},
        {"subject": "tag", "operator": "has", "value": story.ids["news"]},
    ]
    segment = await story.api.post("segments", name="In a city", rules={"groups": [{"conditions": conditions}]})
    story.ids["segment"] = segment["id"]
    await ok(story.owner.post("reader-pages", colour="#0f766e", takes_proposals="on", archive="every"))
    await ok(story.owner.post("reader-pages/logo", files={"logo": ("logo.png", _picture())}))


async def _automations(story):
    receipt = {"subject": "Order {{ order }}", "variables_schema": {"required": ["order"]}}
    await story.api.post("templates", name="Receipt", mjml_content=_MJML.format("Order {{ order }}"), **receipt)
    for name, details in {
        "Welcome": {"body": "You joined {{ event.tag_name }}, {{ first_name }}.", "layout": "letter"},
        "Review": {"body": "How is your {{ event.data.product }}?", "layout": "banner"},
        "Offer": {"body": "<style>p {color: red}</style><p>For {{ email }}</p>", "format": "html"},
    }.items():
        await story.api.post("templates", name=name, subject=name, category="marketing", **details)
    await story.api.post("email-triggers", event_type="tag.subscribed", tag_id="guides", template_id="welcome")
    await story.api.post("tags", name="asked")
    steps = [
        {"kind": "send", "template_id": "offer"},
        {"kind": "wait", "minutes": 2},
        {"kind": "send", "template_id": "review"},
        {"kind": "add_tag", "tag_id": "asked"},
        {"kind": "wait", "minutes": 10_080},
        {"kind": "send", "template_id": "offer"},
    ]
    await story.api.post("sequences", name="After a visit", start="custom_event", event_name="visit", steps=steps[:1])
    await story.api.post("sequences", name="After an order", start="custom_event", event_name="order", steps=steps)


async def _first_campaign(story):
    picture = await story.api.call("POST", "images?alt=A cup", content=_picture())
    story.letter = _LETTER.replace("PICTURE", picture["url"])
    now = datetime.now(UTC).isoformat()
    story.ids["first"] = await story.send(story.api, "First issue", story.letter, at=now, utm={"source": "letter"})
    await story.until_sent(story.api, story.ids["first"])
    await story.api.post("emails/send", template_slug="offer", to=address("stranger"))
    await story.mail_to("stranger")
    await asyncio.sleep(3)  # A quicker click counts as a machine's.
    await story.click("ann")
    await story.api.until(f"campaigns/{story.ids['first']}/activity?did=clicked", lambda found: found["items"])


async def _readers(story):
    shown = {"asks": ["first_name", "message", "metadata.city"], "offered": story.ids["offers"], "is_open": "on"}
    page = await ok(story.owner.post("forms", name="Website", is_double_opt_in="on", **shown))
    story.ids["form"] = page.path.rpartition("/")[2]
    for name in ("confirmed", "confirms-later", "never-confirmed"):
        typed = {"first_name": name.title(), "message": "Hello!", "metadata.city": "Chur"}
        await story.as_reader(f"/f/{story.ids['form']}", email=address(name), topic=story.ids["offers"], **typed)
    await story.as_reader((await story.mail_to("confirmed")).link("c"))
    await story.as_reader(f"{await story.link('ann', 'p')}/proposals", name="Tea", description="More on tea")


async def _opt_outs(story):
    for name in ("unsubscribed", "deleted"):
        await story.as_reader(await story.link(name, "u"))
    await story.as_reader(f"{await story.link('unsubscribed', 'p')}/reason", reason="other", remark="Moved away")
    await story.run("bounce", stdin=dsn((await story.mail_to("bounced")).raw, to=address("bounced")))
    await story.run("bounce", stdin=arf((await story.mail_to("complained")).raw))
    await story.as_reader(f"{await story.link('paused', 'p')}/pause", months=3)
    await story.as_reader(f"{await story.link('untracked', 'p')}/tracking")
    for name in LEFT_TOPIC:
        await story.as_reader(await story.link(name, "p"), was=story.ids["news"])
    for name in ("deleted", "left-topic-deleted"):
        await story.api.call("DELETE", f"subscribers/{story.ids[name]}?erase=false")
    await story.api.call("DELETE", f"subscribers/{story.ids['erased']}")
    token = (await story.api.post(f"subscribers/{story.ids['self-erased']}/token"))["token"]
    await story.as_reader(f"/p/{token}/erasure")
    await ok(story.owner.post("suppressions", email=address("suppressed"), note="Asked by phone"))


async def _finished_work(story):
    rows = "email,first name,optin time,optin ip\nida@example.com,Ida,2020-05-06 07:08:09,192.0.2.7\nno address,Jo,,\n"
    await story.upload("done", rows, "completed", confirm=True)
    story.ids["bulk export"] = await story.in_bulk(action="export", everyone="on")
    sandbox = Program(story.installation, story.facts["keys"]["sandbox"])
    await sandbox.post("templates", name="Trial", subject="Trial", body="In the sandbox")
    await sandbox.post("emails/send", template_slug="trial", to=address("tester"))
    await sandbox.until("emails?status=sent", lambda found: found["items"])
    draft = await story.api.post("campaigns", name="Draft", template_id="offer")
    window = {"window": str(uuid4()), "revision": "999"}
    await ok(story.owner.post(f"campaigns/{draft['id']}/text", subject="Set aside", body="Mine", **window))


def _login(login):
    return dict(zip(("username", "password"), login, strict=True))


def _picture():
    Image.new("RGB", (60, 20), "teal").save(content := io.BytesIO(), "PNG")
    return content.getvalue()
