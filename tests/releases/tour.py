"""Opens a recording, uses it as its people would, and notes what they see.

The recorder takes this tour with the release itself, and the tests take it with today's code and compare the notes.
So a step may rely only on what every recorded release has.
"""

import asyncio
import json
import tempfile
import time
from copy import deepcopy
from datetime import UTC, datetime
from pathlib import Path

from standardwebhooks import Webhook

from tests.releases import notes
from tests.releases.clients import Browser, Program, links_in
from tests.releases.likeness import Growth, differences
from tests.releases.outside import BASE_URL, RESEND_WEBHOOK_SECRET, Outside
from tests.releases.relocation import Relocation
from tests.releases.ways_in import succeed
from tests.support.scenarios.returned_mail import dsn

_SENDERS = ("acme", "relay", "resender")
# A worker that has changed nothing for this long, which is many of its sweeps, has nothing left to do.
_QUIET_SECONDS = 40


async def take(recording, way_in, command, expected):
    """With `expected` notes, it waits for the worker only until they are met."""
    with tempfile.TemporaryDirectory(prefix="postwren-tests-") as name:
        async with Outside(folder := Path(name)).running() as outside:
            relocation = Relocation(recording, outside.ports)
            async with way_in(recording, relocation, folder, outside.settings, command) as installation:
                return await _Tour(recording, relocation, installation, outside, expected).take()


class _Tour:
    def __init__(self, recording, relocation, installation, outside, expected):
        self.recording, self.facts, self.ids = recording, recording.facts, recording.facts["ids"]
        self.relocation, self.installation, self.outside, self.expected = relocation, installation, outside, expected
        self.programs = {name: Program(installation, key) for name, key in self.facts["keys"].items()}
        self.api, self.reader = self.programs["acme"], Browser(installation)
        self.seen = {}

    async def take(self):
        self.outside.dns.texts, self.outside.stripe.objects = self.facts["dns"], deepcopy(self.facts["stripe"])
        returned = self.recording.sent_to("rob-bounces@example.com")
        self.outside.imap.mails[1] = dsn(returned.raw, to=returned.to)
        async with self.installation.running("web") as web:
            await self.read_what_is_stored()
            async with self.installation.running("worker") as worker:
                await self.finish_waiting_work()
                await self.use_old_links()
                await self.mail_everyone()
                await worker.stop()
                logged = web.log + worker.log
        self.seen["errors"] = [line for line in logged if line["level"] == "error"]
        self.seen["all mail"] = sorted(map(notes.name_of, self.outside.mail))
        return self.seen

    async def read_what_is_stored(self):
        """No worker runs yet, so all is as the release left it."""
        self.seen["answers"] = await self._answers()
        self.seen["month has turned"] = self.relocation.month_has_turned
        self.seen["keys"] = {
            name: [(await program.request("GET", path)).status_code for path in ("subscribers", "tags")]
            for name, program in self.programs.items()
        }
        self.seen["repeats"] = [await self._repeat(each["request"]) for each in self.facts["repeatable"]]
        exporting = (
            succeed(self.installation, "export", "--org", "acme", *flags) for flags in ([], ["--format", "jsonl"])
        )
        as_csv, as_lines = map(self.relocation.back, await asyncio.gather(*exporting))
        self.seen["export"] = {"csv": as_csv, "jsonl": [json.loads(line) for line in as_lines.splitlines()]}
        owner = Browser(self.installation, "acme", self.facts["cookies"])
        self.seen["bulk export"] = (await owner.get(f"bulk-jobs/{self.ids['bulk export']}/file")).response.text
        self.seen["pages"] = {path: notes.of_page(await owner.get(path)) for path in self.facts["pages"]}

    async def finish_waiting_work(self):
        await self.api.post(f"campaigns/{self.ids['paused campaign']}/resume")
        await self.api.post(f"campaigns/{self.ids['a/b']}/winner", version="B")
        await self._finish_imports()
        await self._settle("work", self._work)

    async def use_old_links(self):
        sent_to = self.recording.sent_to
        links = {link: notes.name_of(mail) for mail in self.recording.sent for link in links_in(mail)}
        self.seen["links"] = {}
        for link, name in links.items():
            self.seen["links"][f"{name}: {link}"] = notes.of_link(link, await self.reader.get(link, follow=False))
        for to in ("leaves-later@example.com", "stranger@example.com"):
            link = sent_to(to).parsed["List-Unsubscribe"].strip("<>")
            await self.reader.as_reader(link, **{"List-Unsubscribe": "One-Click"})
        await self.reader.as_reader(sent_to("confirms-later@example.com").link("c"))
        for to, kind in (("invited@example.com", "invitations"), ("sam@example.com", "sign-in")):
            member = Browser(self.installation)
            await member.post(sent_to(to).link(kind), name="Someone")
            self.seen["links"][f"{to} is signed in"] = {"status": (await member.get("/o/acme", follow=False)).status}
        returned = sent_to("bounces-later@example.com", "First issue")
        await succeed(self.installation, "bounce", stdin=dsn(returned.raw, to=returned.to))
        await self.reader.request("POST", f"/hooks/resend/{self.ids['resender']}", **self._complaint_from_resend())

    async def mail_everyone(self):
        """After a careless sync, which offers everyone who left again."""
        offered = [*self.facts["no_mail"], *self.facts["left_topic"], "stranger@example.com"]
        rows = [{"email": email, "tags": ["news"]} for email in offered if email != "never-confirmed@example.com"]
        await self.api.post("subscribers/bulk", subscribers=rows)
        for subject, tags in (("To everyone", []), ("To the topic", ["news"])):
            text = {"subject": subject, "body": "[Read on](https://example.com)"}
            campaign = await self.api.post("campaigns", name=subject, tag_filter={"include_tags": tags}, **text)
            await self.api.post(f"campaigns/{campaign['id']}/send")
        await self._settle("afterwards", self._afterwards)

    async def _answers(self):
        token, answers = (await self.api.post(f"subscribers/{self.ids['ann']}/token"))["token"], {}
        for path in (path for paths in self.facts["api_paths"].values() for path in paths):
            answer = await self.api.request("GET", path.replace("{token}", token))
            answers[path] = notes.of_answer(answer, self.relocation)
        return answers

    async def _repeat(self, request):
        answer = await self.api.request("POST", **request)
        return {"answer": answer.json(), "is_replayed": "Idempotent-Replayed" in answer.headers}

    async def _finish_imports(self):
        """One after another, as a worker puts off an organization's third long job until its next sweep."""
        running, preview, asking = (
            f"imports/{self.ids[f'import {name}']}" for name in ("running", "preview", "question")
        )
        await self.api.until(running, lambda found: found["status"] != "running")
        await self.api.post(f"{preview}/confirm")
        await self.api.until(preview, lambda found: found["status"] != "running")
        await self.api.call("PATCH", asking, json={"date_order": "day-first", "status_words": {"zzz": "unsubscribed"}})
        await self.api.until(asking, lambda found: found["status"] != "reading")
        await self.api.post(f"{asking}/confirm")

    async def _work(self):
        dns = {f"{name}.".encode(): texts[0].encode() for name, texts in self.facts["dns"].items()}
        stored = {
            "subscribers": await self._subscribers(),
            "campaigns": await self._campaigns(),
            "imports": {
                each["filename"]: [each["status"], each["result"]] for each in await self._of_senders("imports")
            },
            "sequences": [[each["people"], each["steps"]] for each in await self.api.items("sequences")],
            "shop's subscription": (await self.programs["shop"].get("billing/subscription"))["status"],
            "clicked": await self._clicked(),
        }
        return {
            "stored": self._back(stored),
            "mail": {notes.name_of(mail): notes.of_mail(mail, dns) for mail in self.outside.mail},
            "webhooks": self._back(
                [notes.of_call(call, self.facts["webhook_secrets"]) for call in self.outside.receiver.calls]
            ),
            "resend": {
                "requests": sorted({call.headers["idempotency-key"] for call in self.outside.resend.batches}),
                "mail": [mail["to"] + [mail["subject"]] for mail in self.outside.resend.sent],
                "contacts": {each["email"]: dict(each) for each in self.outside.resend.contacts.values()},
            },
        }

    async def _afterwards(self):
        people = await self._subscribers()
        return {
            "statuses": {email: person["status"] for email, person in people.items()},
            "clicked": await self._clicked(),
            "confirmed": self._back(people.get("confirms-later@example.com")),
            "campaigns": {name: campaign["status"] for name, campaign in (await self._campaigns()).items()},
            "recipients": {
                subject: {
                    mail.to: f"{BASE_URL}/t/" in mail.html for mail in self.outside.mail if mail.subject == subject
                }
                for subject in ("To everyone", "To the topic")
            },
        }

    async def _subscribers(self):
        listed = await self._of_senders("subscribers?expand=all")
        return {each["email"]: notes.of_subscriber(each) for each in listed}

    async def _campaigns(self):
        listed = {slug: await self.programs[slug].items("campaigns") for slug in _SENDERS}
        return {f"{slug}: {each['name']}": notes.of_campaign(each) for slug in listed for each in listed[slug]}

    async def _of_senders(self, path):
        return [each for slug in _SENDERS for each in await self.programs[slug].items(path)]

    async def _clicked(self):
        return sorted(
            each["email"] for each in await self.api.items(f"campaigns/{self.ids['first']}/activity?did=clicked")
        )

    async def _settle(self, name, look):
        """To give up is no error here. The tests then say what is missing."""
        changed = time.monotonic()
        while time.monotonic() - changed < _QUIET_SECONDS:
            before, self.seen[name] = self.seen.get(name), await look()
            if self.expected and not any(differences(self.expected[name], self.seen[name], Growth.ANY)):
                return
            changed = changed if self.seen[name] == before else time.monotonic()
            await asyncio.sleep(0.4)

    def _back(self, value):
        return json.loads(self.relocation.back(json.dumps(value)))

    def _complaint_from_resend(self):
        now, body = datetime.now(UTC), json.dumps({"type": "email.complained", "data": self.facts["resent"]})
        signature = Webhook(RESEND_WEBHOOK_SECRET).sign("1", now, body)
        headers = {"svix-id": "1", "svix-timestamp": str(int(now.timestamp())), "svix-signature": signature}
        return {"content": body, "headers": headers}
