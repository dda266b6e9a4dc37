"""An organization with the same words in every free-text field, and the list of all that a browser can get of it."""

import re
from dataclasses import dataclass, field
from uuid import uuid4

from app.accounts import invitations
from app.campaigns.sending import sending
from app.models.accounts import Member, Role
from tests.support.files import picture

# They count an open or a click and show nothing, or lead to an identity provider.
NOT_FOR_VISITING = ("/t/", "/sso")


@dataclass
class Sitemap:
    """`ids` fill the routes' patterns, unless `instead` has some for that route. `states` are further paths."""

    ids: dict
    instead: dict = field(default_factory=dict)
    states: list = field(default_factory=list)

    def paths(self, routes):
        """A path for each GET route whose ids are known, and then the further paths."""
        for route in routes:
            ids = self.ids | self.instead.get(route.pattern, {})
            has_ids = ids.keys() >= set(re.findall(r"\{(\w+):", route.pattern))
            if route.method == "GET" and has_ids and not route.pattern.startswith(NOT_FOR_VISITING):
                yield route.path(ids)
        yield from (path if path.startswith("/") else f"/o/{self.ids['slug']}/{path}" for path in self.states)


async def populate(shop, smtp, create_records, words, local="ann.lee"):
    """Fills a paying organization, whose owner also runs the installation. `local` starts its addresses."""
    await shop.subscribe("professional_month")
    operators = await shop.site.organization("Operators", is_platform_admin=True)
    await operators.member("owner", shop.owner.email)
    shop.site.set_env(POSTWREN_SMTP_URL=None)  # The first mail goes to the built-in mailbox, which has pages too.
    builder = _Builder(shop.team, smtp, Sitemap(await create_records(shop.team)), words, local)
    for step in (builder.settings, builder.audience, builder.imports, builder.automations):
        await step()
    shop.site.set_env(POSTWREN_SMTP_URL=f"smtp://127.0.0.1:{smtp.port}")
    for step in (builder.campaigns, builder.readers, builder.team, builder.console):
        await step()
    return builder.sitemap


class _Builder:
    def __init__(self, team, smtp, sitemap, words, local):
        self.acme, self.site, self.smtp, self.sitemap, self.ids = team, team.site, smtp, sitemap, sitemap.ids
        self.words, self.local = words, local

    async def settings(self):
        await self.post("/profile", "name")
        await self.post("settings", "name postal_address email_from_name", time_zone="UTC", locale="en", tracking="on")
        await self.post("reader-pages", "title introduction farewell", takes_proposals="on", archive="every")
        await self.post("api-keys", "name", scopes="subscribers:read")
        await self.post("sending/domain", domain=f"{self.local}.example.com")
        await self.post("sending/bounce-mailbox", "username password", host="imap.example.com")
        await self.post("pictures", "alt", files={"file": (self.words, picture())})
        await self.post("webhooks", "description", url=f"https://example.com/{self.local}", events="tag.subscribed")
        self.ids["endpoint_id"] = await self.newest("webhook_endpoints")

    async def audience(self):
        acme, words = self.acme, self.words
        self.tag = await acme.add_tag(words, **self.filled("display_name description category"))
        self.choice = await acme.add_field(words, "choice", options=[words], reader_access="editable")
        self.ann = await acme.add_subscriber(
            f"{self.local}@example.com",
            self.tag,
            fields={words: words, "city": words, self.choice.key: self.choice.options[0]},
            **self.filled("first_name last_name"),
        )
        rules = ("tag", "has", self.tag.id), (f"field:{self.choice.key}", "is", self.choice.options[0])
        segment = await acme.add_segment(*rules, name=words)
        await self.post(f"subscribers/{self.ann.id}/unsubscription")
        await self.post(f"subscribers/{self.ann.id}/reactivation", "reason")
        await self.post(f"subscribers/{self.ann.id}/notes", "subject content")
        await self.post("suppressions", "note", email=f"{self.local}@example.net")
        await self.post(f"suppressions/{self.ids['suppression_id']}/removal", "reason")
        tagging = await acme.in_bulk("tag", everyone="on", tag_id=self.tag.id)
        self.ids |= {"tag_id": self.tag.id, "field_id": self.choice.id, "segment_id": segment.id}
        self.ids |= {"subscriber_id": self.ann.id, "note_id": await self.newest("subscriber_notes")}
        self.ids["bulk_job_id"] = (await acme.in_bulk("export", everyone="on")).path.rpartition("/")[2]
        self.ids["suppression_id"] = await self.newest("email_suppressions")
        self.sitemap.states += [tagging.path, "bulk-jobs/new?action=tag&everyone=on"]

    async def imports(self):
        cell, run = '"{}"'.format(self.words.replace('"', '""')), self.acme.import_csv
        done = await run(f"email,{cell}\nbo@example.com,{cell}\n{cell},y\n", self.words, name=self.words)
        waiting = {"name": self.words, "is_confirmed": False}
        asking = await run(f"email,status,{cell}\n{self.local}@example.org,{self.local[:30]},{cell}\n", **waiting)
        preview = await run(f"email,{cell}\n{self.local}@example.org,{cell}\n", **waiting)
        self.ids["job_id"] = done.id
        self.sitemap.states += [f"imports/{asking.id}", f"imports/{preview.id}"]

    async def automations(self):
        program, named = await self.acme.api_client(), self.tag.name
        await self.post("templates", "name", subject="For {{ first_name }}", body="Hello {{ last_name }}")
        template_id = self.ids["template_id"] = await self.newest("email_templates")
        on_joining = {"event_type": "tag.subscribed", "template_id": template_id, "tag_id": self.tag.id}
        await self.post("triggers", "name description", is_active="on", **on_joining)
        steps = [{"kind": "wait", "minutes": 5}, {"kind": "add_tag", "tag_id": str(self.tag.id)}]
        sequence = await program.create(
            "sequences", name=named, start="tag_added", tag_id=str(self.tag.id), steps=steps
        )
        await self.post(f"sequences/{sequence['id']}/activation")
        await self.acme.add_subscriber(f"{self.local}@joined.example.com", self.tag, first_name=self.words)
        await self.site.catch_up()
        await self.site.deliver()
        self.ids["message_id"] = await self.newest("mailbox_messages")
        self.ids |= {"sequence_id": sequence["id"], "trigger_id": await self.newest("email_triggers")}
        self.ids["delivery_id"] = await self.newest(
            "webhook_deliveries", f"webhook_endpoint_id = '{self.ids['endpoint_id']}'"
        )

    async def campaigns(self):
        body = "{{ first_name }}, {{ metadata.city }}, of {{ organization.name }}. [Read on](https://example.com)"
        sent, draft = [
            await self.acme.add_campaign(include=[self.tag], subject="For {{ first_name }}", body=body) for _ in "12"
        ]
        for campaign in (sent, draft):
            await self.post(f"campaigns/{campaign.id}", "name utm_source", include=self.tag.id, is_tracked="on")
        await self.post(f"campaigns/{draft.id}/text", "subject", window=str(uuid4()), revision="999")
        async with self.acme.tenant() as tenant:
            await sending.send(tenant, sent.id)
        await self.site.deliver()
        mail = self.smtp.last_to(self.ann.email)
        self.ids["campaign_token"], self.ids["token"] = mail.link("v").split("/")[-2:]
        self.ids |= {"campaign_id": draft.id, "email_id": await self.newest("email_sends")}
        for page in ("people", "export", "results", "progress"):
            self.sitemap.instead[f"/o/{{slug:str}}/campaigns/{{campaign_id:uuid}}/{page}"] = {"campaign_id": sent.id}
        self.sitemap.instead["/archive/{org:str}/{campaign_id:uuid}"] = {"campaign_id": sent.id}
        self.sitemap.states += [f"campaigns/{sent.id}", f"mail-log?campaign={sent.id}"]

    async def readers(self):
        texts = "name title introduction wording thank_you_text"
        asked = {"asks": ["first_name", "message", f"metadata.{self.choice.key}"], "offered": self.tag.id}
        await self.post("forms", texts, is_open="on", is_double_opt_in="on", **asked)
        form_id = self.ids["form_id"] = await self.newest("signup_forms")
        for name in ("confirmed", "left", "waiting"):
            await self.read(f"/f/{form_id}", "first_name message", email=f"{name}@example.com", topic=self.tag.id)
        fresh = self.acme.fresh_token(self.ann)
        await self.read(f"/p/{fresh}/proposals", "name description")
        await self.read(f"/p/{fresh}/address", email=f"{self.local}@moved.example.com")
        await self.site.deliver()
        confirmed = f"/c/{self.token('c', 'confirmed@example.com')}"
        await self.read(confirmed)
        await self.read(f"/c/{self.token('c', 'left@example.com')}")
        gone = await self.acme.subscriber("left@example.com")
        leaver = self.acme.fresh_token(gone)
        await self.read(f"/u/{leaver}")
        await self.read(f"/p/{leaver}/reason", "remark", reason="other")
        self.sitemap.instead |= {
            "/c/{token:str}": {"token": self.token("c", "waiting@example.com")},
            "/a/{token:str}": {"token": self.token("a", f"{self.local}@moved.example.com")},
            "/p/{token:str}/data": {"token": fresh},
            "/p/{token:str}/erasure": {"token": fresh},
        }
        self.sitemap.states += [confirmed, f"/p/{leaver}", f"subscribers/{gone.id}"]

    async def team(self):
        await self.acme.member("member", f"{self.local}@team.example.com")
        invited = f"{self.local}@invited.example.com"
        await self.post("team", email=invited, role="admin")
        other = await self.site.organization(self.words)
        async with other.tenant() as tenant:
            waiting = invitations.NewMember(email=self.acme.owner.email, role=Role.ADMIN)
            await invitations.invite(tenant, await tenant.get(Member, other.owner.member_id), waiting)
        await self.site.deliver()
        await self.post("/sign-in", email=self.acme.owner.email)
        await self.site.deliver()
        self.sitemap.instead |= {
            "/invitations/{token:str}": {"token": self.token("invitations", invited)},
            "/sign-in/{token:str}": {"token": self.token("sign-in", self.acme.owner.email)},
        }

    async def console(self):
        limits = dict.fromkeys(("max_subscribers", "max_emails_per_month", "max_webhook_endpoints"), "100")
        await self.post(f"/platform/plans/{self.ids['plan_id']}", "name description", is_active="on", **limits)
        await self.post(f"/platform/organizations/{self.acme.id}/grant", "note", tier="starter")
        await self.post(f"/platform/organizations/{self.acme.id}/suspension", "reason")
        await self.site.deliver()

    def filled(self, names):
        return dict.fromkeys(names.split(), self.words)

    async def post(self, path, names="", **form):
        page = await self.acme.owner.post(path, follow=False, **self.filled(names), **form)
        assert page.status in (200, 303), (path, page.errors or page.text)

    async def read(self, path, names="", **form):
        page = await self.site.as_reader(path, follow=False, **self.filled(names), **form)
        assert page.status in (200, 303), (path, page.errors or page.text)

    async def newest(self, table, condition="true"):
        return await self.site.value(f"SELECT id FROM {table} WHERE {condition} ORDER BY created_at DESC, id DESC")

    def token(self, kind, address):
        return self.smtp.last_to(address).link(kind).rpartition("/")[2]
