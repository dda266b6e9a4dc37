"""Seeded runs of everything that touches a person, in any order, against a model of who gets which marketing mail.

Exactly the model's mail must arrive: none without consent, and all with it. Sending is split from delivering, so that
changes also land while mail is waiting. CONSENT_SEEDS=300 makes it thorough.
"""

import os
import random
from collections import Counter
from copy import deepcopy
from dataclasses import replace
from types import SimpleNamespace
from uuid import UUID

import pytest

from app.core.config.setting_values import Rate
from app.delivery.feedback import feedback
from app.mail.bounces import mail_tokens
from app.mail.bounces.reports import Report
from app.models.sending import FeedbackKind
from app.providers.callbacks import FeedbackEvent
from app.readers import mails
from tests.support.scenarios.consent_model import OPT_OUTS, STRICTEST_FIRST, TOPICS, Address, Model

PEOPLE = [f"{name}@example.com" for name in ("ann", "bo", "cy")]
SEEDS, STEPS = int(os.environ.get("CONSENT_SEEDS", "6")), 110
OPERATIONS = {}


def operation(weight, needs_subscriber=True):
    def register(function):
        OPERATIONS[function] = weight, needs_subscriber
        return function

    return register


class World:
    """An organization and the model of it. Each operation acts on both."""

    def __init__(self, site, smtp, chance):
        self.site, self.smtp, self.chance, self.model = site, smtp, chance, Model()
        self.names, self.arrived = {topic: f"{topic}-0" for topic in TOPICS}, 0

    async def settle_in(self, team):
        """Sets up all but the subscribers, and those topics that an import has not brought."""
        self.team, self.api, self.ids, self.export = team, await team.api_client(), {}, None
        self.links, self.signups, self.former_names, self.is_guarded = {}, {}, {}, False
        for topic, name in self.names.items():
            await self.api.post("tags", name=name, display_name=f"All {topic}")
        await self.api.patch("settings", tracking=True)
        await team.set_appearance(takes_proposals=True)
        await team.add_trigger("tag.subscribed", subject="Welcome {{ event.tag_name | slice: 0, 4 }}")
        course, news = await team.add_template(subject="Course"), self.names["news"]
        for start, step in (
            ({"start": "tag_added", "tag_id": news}, {"kind": "send", "template_id": course.slug}),
            ({"start": "custom_event", "event_name": "order"}, {"kind": "add_tag", "tag_id": news}),
        ):
            await self.api.create("sequences", name="A sequence", steps=[step], **start)
        self.single = await team.add_template(subject="Single")
        self.receipt = await team.add_template(subject="Receipt", category="transactional")
        await self.make_forms()

    async def make_forms(self):
        self.ids = {topic: (await self.api.read(f"tags/{name}"))["id"] for topic, name in self.names.items()}
        offered = [SimpleNamespace(id=each) for each in self.ids.values()]
        self.forms = [await self.team.add_form(offered, is_double_opt_in=each) for each in (True, False)]

    def topic(self):
        return self.chance.choice(TOPICS)

    def called(self, topic):
        return self.chance.choice([self.names[topic].upper()] * 5 + [f"all {topic}", f"all  {topic}"])

    async def path_of(self, who):
        return f"subscribers/{(await self.api.read(f'subscribers/by-email/{who}'))['id']}"

    async def mailed_link(self, who, name):
        """From the newest such mail to them, without delivering all else that waits."""
        finding = "SELECT variables ->> :name FROM email_sends WHERE to_address = :who AND origin = 'reader'"
        return await self.site.value(f"{finding} ORDER BY created_at DESC", name=f"{name}_url", who=who)

    async def own_page(self, who):
        await self.site.as_reader(f"/r/{self.team.slug}", email=who, follow=False)
        return await self.mailed_link(who, "access")

    async def check_the_list(self):
        found = (await self.api.read("subscribers", expand="paused_until"))["items"]
        assert {
            each["email"]: (each["status"], {tag["name"] for tag in each["tags"]}, bool(each["paused_until"]))
            for each in found
        } == {
            email: (at.status, {self.names[topic] for topic in at.record.topics}, at.is_paused)
            for email, at in self.model.listed().items()
        }

    # What readers do.

    @operation(3, needs_subscriber=False)
    async def sign_up(self, who, at):
        form, topic = self.chance.choice(self.forms), self.topic()
        await self.site.as_reader(form.path, email=who.upper(), topic=self.ids[topic], follow=False)
        if form.is_double_opt_in or at.record or not at.takes_mail or topic in at.left:
            self.signups[who] = await self.mailed_link(who, "confirmation"), topic
        else:
            self.model.confirm(who, topic)

    @operation(7, needs_subscriber=False)
    async def confirm(self, who, at):
        if who not in self.signups:
            await self.sign_up(who, at)
        if who in self.signups:
            link, topic = self.signups.pop(who)
            listed = (await self.site.visitor().get(link)).all("dd")[1]
            await self.site.as_reader(link)
            self.model.confirm(who, topic)
            await self.check_the_list()
            assert set(listed.split(", ")) == {f"All {each}" for each in at.record.topics}

    @operation(2, needs_subscriber=False)
    async def unsubscribe(self, who, at):
        link, record = self.links.get(who, (None, None))
        if not link and at.record:
            link = (await self.own_page(who)).replace("/p/", "/u/")
        how = self.chance.choice([{}, {"List-Unsubscribe": "One-Click"}])
        if link and (await self.site.as_reader(link, **how)).status == 200:
            for email in self.model.behind_a_link(who, record):
                self.model.at[email].reasons.add("unsubscribed")

    @operation(3, needs_subscriber=False)
    async def leave_or_pause_by_an_old_link(self, who, at):
        link, record = self.links.get(who, (None, None))
        if not record or record.is_deleted:
            return
        page, topic = link.replace("/u/", "/p/"), self.chance.choice([None, *TOPICS])
        path, form = (f"topics/{self.ids[topic]}", {}) if topic else ("pause", {"months": 1})
        await self.site.as_reader(f"{page}/{path}", follow=False, **form)
        for email in self.model.behind_a_link(who, record):
            if topic:
                self.model.leave(email, topic)
            else:
                self.model.at[email].is_paused = True

    @operation(3)
    async def undo_unsubscribing(self, who, at):
        await self.site.as_reader(f"{await self.own_page(who)}/resubscription", follow=False)
        if at.status == "unsubscribed":
            at.lift("unsubscribed")

    @operation(7)
    async def switch_a_topic(self, who, at):
        topic, page = self.topic(), await self.own_page(who)
        is_joining = topic not in at.record.topics
        await self.site.as_reader(f"{page}/topics/{self.ids[topic]}", topic=self.ids[topic] if is_joining else "")
        (self.model.join if is_joining else self.model.leave)(who, topic)

    @operation(2)
    async def switch_the_pause(self, who, at):
        at.is_paused = not at.is_paused
        await self.site.as_reader(f"{await self.own_page(who)}/pause", months=int(at.is_paused), follow=False)

    @operation(2)
    async def switch_tracking(self, who, at):
        at.is_untracked = not at.is_untracked
        allowed = "" if at.is_untracked else "on"
        await self.site.as_reader(f"{await self.own_page(who)}/tracking", is_allowed=allowed, follow=False)

    @operation(2, needs_subscriber=False)
    async def bounce_or_complain(self, who, at):
        kind, reason = self.chance.choice(
            [(FeedbackKind.HARD_BOUNCE, "bounced")] * 2 + [(FeedbackKind.COMPLAINT, "complained")]
        )
        receipt = await self.api.create("emails/send", template_slug=self.receipt.slug, to=who)
        token = mail_tokens.create(self.site.database.settings, UUID(receipt["id"]))
        await feedback.process(self.site.database, FeedbackEvent(Report(kind, "No"), "", token), "A test", None)
        at.reasons.add(reason)

    # What readers and the team both do.

    @operation(3)
    async def change_the_address(self, who, at):
        new = self.chance.choice([each for each in PEOPLE if each != who])
        if self.chance.random() < 0.3:
            await self.site.as_reader(f"{await self.own_page(who)}/address", email=new, follow=False)
            await self.site.as_reader(await self.mailed_link(new, "new_address"))
        else:
            await self.api.patch(await self.path_of(who), email=new)
        if not self.model.at[new].record and self.model.at[new].erased_by != "reader":
            self.model.move(who, new)

    @operation(1)
    async def erase(self, who, at):
        if any(subject == "Single" for subject, _, _ in self.model.waiting):
            await self.deliver(who, at)  # The model does not trace these to the person.
        if (by := self.chance.choice(["reader", "team"])) == "reader":
            await self.site.as_reader(f"{await self.own_page(who)}/erasure")
        else:
            await self.api.request("DELETE", await self.path_of(who))
        for email in self.model.erase(who, by):
            self.signups.pop(email, None)

    # What the team and its programs do.

    @operation(5, needs_subscriber=False)
    async def add_one(self, who, at):
        topic, status = self.topic(), self.chance.choice(["active"] * 4 + ["pending"])
        await self.api.post("subscribers", email=who, status=status, tags=[self.called(topic)])
        if not at.record and at.erased_by != "reader":
            self.model.add(who, status)
            self.model.give(who, [topic])

    @operation(5, needs_subscriber=False)
    async def add_many(self, who, at):
        statuses = self.chance.choices(["active", *STRICTEST_FIRST], [24, 1, 2, 2, 1], k=2)
        rows = [{"email": who.upper(), "status": status, "tags": [self.called(self.topic())]} for status in statuses]
        if self.chance.random() < 0.5:
            await self.api.create("subscribers/bulk", subscribers=rows)
        else:
            lines = (f"{row['email']},{row['status']},{row['tags'][0]}" for row in rows)
            await self.team.import_csv("\n".join(["email,status,tags", *lines]))
        topics = [topic for topic in TOPICS for row in rows if topic in row["tags"][0].lower()]
        self.model.merge(who, Address(reasons=set(statuses) - {"active"}), topics)

    @operation(3)
    async def act_in_bulk(self, who, at):
        action, topic = self.chance.choice(["tag", "tag", "untag", "unsubscribe", "delete"]), self.topic()
        chosen = [(await self.path_of(who)).partition("/")[2]]
        await self.team.in_bulk(action, ids=chosen, tag_id=self.ids[topic], fires_triggers="on")
        {
            "tag": lambda: self.model.give(who, [topic]),
            "untag": lambda: at.record.topics.discard(topic),
            "unsubscribe": lambda: at.reasons.add("unsubscribed"),
            "delete": lambda: self.model.delete(who),
        }[action]()

    @operation(3)
    async def delete(self, who, at):
        await self.team.owner.delete(await self.path_of(who))
        self.model.delete(who)

    @operation(3)
    async def set_the_status(self, who, at):
        status = self.chance.choice(["active"] * 3 + ["unsubscribed"])
        await self.api.patch(await self.path_of(who), status=status)
        if status == "unsubscribed":
            at.reasons.add(status)
        elif at.status == "pending" or (at.status == "unsubscribed" and not self.is_guarded):
            at.lift(*at.reasons)

    @operation(2)
    async def add_a_tag(self, who, at):
        topic = self.topic()
        await self.api.post(f"{await self.path_of(who)}/tags", tag_ids=[self.called(topic)])
        if topic not in at.left or not self.is_guarded:
            self.model.join(who, topic)

    @operation(1)
    async def tag_by_a_sequence(self, who, at):
        await self.api.create("events", name="order", email=who)
        if self.model.enters(who, "order"):
            self.model.give(who, ["news"])

    @operation(4)
    async def reactivate(self, who, at):
        await self.team.owner.post(f"{await self.path_of(who)}/reactivation", reason="Asked", follow=False)
        if at.status not in OPT_OUTS or not self.is_guarded:
            at.lift(at.status)

    @operation(1, needs_subscriber=False)
    async def suppress(self, who, at):
        at.reasons.add(status := self.chance.choice(["unsubscribed", "bounced"]))
        await self.team.owner.post("suppressions", email=who, status=status, follow=False)

    @operation(4, needs_subscriber=False)
    async def remove_the_suppression(self, who, at):
        page = await self.team.owner.get(f"suppressions?q={who}")
        if page.all(".row-link") == [who]:
            reason = page.all("td .badge")[0].lower().replace("marked as spam", "complained")
            await self.team.owner.post(f"{page.attribute('.row-link', 'href')}/removal", reason="Asked", follow=False)
            if reason not in OPT_OUTS or not self.is_guarded:
                at.lift(reason)

    @operation(2, needs_subscriber=False)
    async def rename_a_topic(self, who, at):
        topic, self.export = self.topic(), None
        self.former_names[topic] = self.names[topic]
        self.names[topic] = f"{topic}-{self.chance.randrange(1, 10**9)}"
        assert (await self.api.patch(f"tags/{self.ids[topic]}", name=self.names[topic])).is_success

    @operation(3)
    async def import_a_former_name_and_merge_its_twin(self, who, at):
        if name := self.former_names.get(topic := self.topic()):
            await self.team.import_csv(f"email,tags\n{who},{name}\n")
            assert (name in (await self.team.subscriber(who)).tag_names) is (topic not in at.left)
            assert (await self.api.post(f"tags/{name}/merge")).is_success
            self.model.give(who, [topic], fires_triggers=False)

    @operation(1)
    async def delete_a_topic_and_have_it_proposed_again(self, who, at):
        await self.deliver(who, at)
        assert (await self.api.request("DELETE", f"tags/{self.ids['tips']}")).is_success
        await self.site.as_reader(f"{await self.own_page(who)}/proposals", name=self.names["tips"], follow=False)
        await self.api.patch(f"tags/{self.names['tips']}", approval_status="approved", display_name="All tips")
        await self.make_forms()
        self.signups = {}
        self.former_names.pop("tips", None)
        for address in self.model.listed().values():
            address.record.topics.discard("tips")
        self.model.give(who, ["tips"])

    @operation(2, needs_subscriber=False)
    async def export_and_import_the_one_before(self, who, at):
        earlier = self.export
        file = await self.team.owner.get(f"subscribers/export?format={self.chance.choice(['csv', 'jsonl'])}")
        self.export = file.response.content, deepcopy(self.model.listed())
        if earlier:
            await self.team.import_csv(earlier[0])
            for email, row in earlier[1].items():
                self.model.merge(email, row, row.record.topics)

    @operation(1)
    async def move_to_another_organization(self, who, at):
        await self.deliver(who, at)
        file, rows = (await self.team.owner.get("subscribers/export")).response.content, self.model.listed()
        team, self.model = await self.site.organization("Acme"), Model()
        await team.import_csv(file)
        await self.settle_in(team)
        for email, row in rows.items():
            self.model.merge(email, row, row.record.topics)
        assert [tag["is_public"] for tag in (await self.api.read("tags"))["items"]] == [True, True]

    @operation(9, needs_subscriber=False)
    async def send(self, who, at):
        topic = self.chance.choice([None, *TOPICS])
        audience = {"include_tags": [self.ids[topic]] if topic else []}
        draft = await self.api.create("campaigns", name="A", subject="Campaign", body="Hello", tag_filter=audience)
        if not (await self.api.post(f"campaigns/{draft['id']}/send")).is_success:
            await self.api.request("DELETE", f"campaigns/{draft['id']}")  # It has no recipient.
        self.model.send_campaign(topic)
        await self.api.create("emails/send", template_slug=self.single.slug, to=who)
        self.model.waiting += [("Single", who, None)] * at.takes_mail

    @operation(4, needs_subscriber=False)
    async def deliver(self, who, at):
        await self.site.deliver()
        arrived = [mail for mail in self.smtp.received if mail.parsed["List-Unsubscribe"]]
        self.smtp.received.clear()
        assert Counter((mail.to, mail.subject, "/t/" in mail.html) for mail in arrived) == self.model.deliver()
        self.links |= {mail.to: (mail.link("u"), self.model.at[mail.to].record) for mail in arrived}
        self.arrived += len(arrived)


@pytest.mark.parametrize("seed", range(SEEDS))
async def test_marketing_mail_reaches_exactly_those_who_consent(site, acme, smtp, monkeypatch, seed):
    for name in ("PER_NETWORK", "PER_ADDRESS", "PER_ADDRESS_IN_ALL"):
        monkeypatch.setattr(mails, name, replace(getattr(mails, name), allowed=1_000))
    site.configure(api_rate=Rate(1_000_000, 60))
    world = World(site, smtp, chance := random.Random(seed))
    await world.settle_in(acme)
    if seed % 3 == 2:
        world.is_guarded = (await world.api.patch("settings", only_readers_undo_opt_outs=True)).is_success
    drawn = chance.choices(list(OPERATIONS), [weight for weight, _ in OPERATIONS.values()], k=STEPS)

    for step in [World.confirm, World.send, World.deliver, *drawn, World.send, World.deliver]:
        if people := sorted(world.model.listed()) if OPERATIONS[step][1] else PEOPLE:
            who = chance.choice(people)
            print(step.__name__, who, world.model.at[who])
            await step(world, who, world.model.at[who])
            world.model.welcome_those_now_active()
            await world.team.run_automations()
            await world.check_the_list()

    assert world.arrived
