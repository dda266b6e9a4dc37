"""Seeded runs of everything that touches consent, in any order, against a model of who may get marketing mail.

Sending is split from delivering, so that opt-outs also land while mail is waiting.
"""

import random
from collections import Counter
from dataclasses import dataclass, field, replace

import pytest

from app.delivery import feedback
from app.mail.reports import Report
from app.models.sending import FeedbackKind
from app.readers import mails

PEOPLE = [f"{name}@example.com" for name in ("ann", "bo", "cy")]
STEPS = 70


@dataclass
class World:
    site: object
    team: object
    api: object
    smtp: object
    chance: random.Random
    news: object
    forms: list
    template: object
    # The model. Only a person's own confirmation takes them out of the first two.
    stopped: set = field(default_factory=set)
    left_news: set = field(default_factory=set)
    paused: set = field(default_factory=set)
    added: set = field(default_factory=set)
    links: dict = field(default_factory=dict)
    seen: Counter = field(default_factory=Counter)

    async def sign_up(self, who):
        form = self.chance.choice(self.forms)
        await self.site.as_reader(form.path, email=who.upper(), topic=self.news.id)
        if not form.is_double_opt_in:
            self.added.add(who)

    async def confirm(self, who):
        await self.deliver(who)
        if (link := self.links.pop((who, "c"), None)) and (await self.site.as_reader(link)).status == 200:
            self.added.add(who)
            for held_back in (self.stopped, self.left_news, self.paused):
                held_back.discard(who)

    async def import_file(self, who):
        status = self.chance.choice(["active", "active", "active", "unsubscribed"])
        await self.team.import_csv(f"email,status,tags\n{who.upper()},{status},news\n")
        (self.added if status == "active" else self.stopped).add(who)

    async def call_the_api(self, who):
        person = {"email": who, "status": "active", "tags": ["news"]}
        await (
            self.api.post("subscribers", **person)
            if self.chance.random() < 0.5
            else self.api.post("subscribers/bulk", subscribers=[person])
        )
        self.added.add(who)

    async def act_in_bulk(self, who):
        action = self.chance.choice(["tag", "tag", "untag", "unsubscribe", "delete"])
        if subscriber := await self.team.subscriber(who):
            await self.team.in_bulk(action, ids=[str(subscriber.id)], tag_id=self.news.id, fires_triggers="on")
            if action == "unsubscribe":
                self.stopped.add(who)
            elif action == "delete":
                self.added.discard(who)

    async def opt_out(self, who):
        if (link := self.links.get((who, "u"))) and (await self.site.as_reader(link)).status == 200:
            self.stopped.add(who)

    async def leave_the_topic_or_pause(self, who):
        if subscriber := await self.team.subscriber(who):
            path = f"/p/{self.team.fresh_token(subscriber)}"
            if self.chance.random() < 0.3:
                await self.site.as_reader(f"{path}/pause", months=1)
                self.paused.add(who)
            elif "news" in subscriber.tag_names:
                await self.site.as_reader(f"{path}/topics/{self.news.id}")
                self.left_news.add(who)

    async def bounce_or_be_erased(self, who):
        finding = "SELECT id FROM email_sends WHERE to_address = :who AND status = 'sent' ORDER BY id DESC LIMIT 1"
        if self.chance.random() < 0.3:
            await self.team.erase(who)
            self.links.pop((who, "c"), None)
            self.stopped.add(who)
        elif found := await self.site.sql(finding, who=who):
            report = Report(self.chance.choice([FeedbackKind.HARD_BOUNCE, FeedbackKind.COMPLAINT]), "No")
            if (await feedback.take(self.site.database, feedback.Heard(report, "A test", "", found[0][0]))).is_news:
                self.stopped.add(who)

    async def send(self, who):
        to_topic = self.chance.random() < 0.5
        draft = await self.team.add_campaign(
            include=[self.news] * to_topic, subject="Topic" if to_topic else "Campaign"
        )
        await self.api.post(f"campaigns/{draft.id}/send")
        await self.api.made("emails/send", template_slug=self.template.slug, to=who)

    async def deliver(self, _):
        await self.site.dispatch()
        await self.site.deliver()
        while self.smtp.received:
            mail = self.smtp.received.pop(0)
            who, subject = mail.parsed["To"], mail.parsed["Subject"]
            if not mail.parsed["List-Unsubscribe"]:
                self.links[who, "c"] = mail.link("c")
                continue
            self.links[who, "u"] = mail.link("u")
            self.seen[subject] += 1
            assert who not in self.stopped | self.paused, subject
            assert who in self.added or subject == "Single"
            assert who not in self.left_news or subject != "Topic"


WEIGHTS = {
    World.sign_up: 4,
    World.confirm: 3,
    World.import_file: 2,
    World.call_the_api: 2,
    World.act_in_bulk: 3,
    World.opt_out: 1,
    World.leave_the_topic_or_pause: 2,
    World.bounce_or_be_erased: 1,
    World.send: 4,
    World.deliver: 1,
}


@pytest.mark.parametrize("seed", range(5))
async def test_no_marketing_mail_reaches_anyone_without_consent(site, acme, api, smtp, monkeypatch, seed):
    for name in ("PER_SOURCE", "PER_ADDRESS", "PER_ADDRESS_IN_ALL"):
        monkeypatch.setattr(mails, name, replace(getattr(mails, name), allowed=1_000))
    news, chance = await acme.add_tag("news"), random.Random(seed)
    forms = [await acme.add_form([news], is_double_opt_in=is_double) for is_double in (True, False)]
    await acme.add_trigger("tag.subscribed", news, subject="Topic")
    world = World(site, acme, api, smtp, chance, news, forms, await acme.add_template(subject="Single"))

    for step in [*chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS), World.deliver]:
        who = chance.choice(PEOPLE)
        print(step.__name__, who)
        await step(world, who)

    assert world.seen.total() >= 5
