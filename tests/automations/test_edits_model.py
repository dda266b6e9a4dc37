"""Random edits, people, tags and time, against the rule that the manual gives for editing a running sequence."""

import os
import random
from collections import Counter
from dataclasses import dataclass, field

import pytest

TAGS, TEMPLATES, HOUR = ("red", "blue"), ("a", "b", "c", "d", "e"), 60


@dataclass(eq=False)
class Line:
    """A step on the page. Its `value` is a template, a tag or a number of hours."""

    kind: str
    value: object
    id: str | None = None

    def as_json(self):
        if self.kind == "wait":
            return {"id": self.id, "kind": "wait", "minutes": self.value * HOUR}
        return {"id": self.id, "kind": self.kind, "template_id" if self.kind == "send" else "tag_id": self.value}


@dataclass
class Person:
    id: str
    ahead: list  # The page from their step down.
    since: int
    status: str = "running"
    tags: set = field(default_factory=set)
    got: list = field(default_factory=list)

    def walk(self, page, now):
        while self.status == "running" and self.ahead:
            line = self.ahead[0]
            if line.kind == "wait" and now < self.since + line.value:
                return
            if line.kind == "send":
                listed = Counter(each.value for each in page[: page.index(line) + 1] if each.kind == "send")
                self.got += [line.value] if self.got.count(line.value) < listed[line.value] else []
            elif line.kind == "add_tag":
                self.tags.add(line.value)
            elif line.kind == "remove_tag":
                self.tags.discard(line.value)
            elif line.kind == ("stop_if_tagged" if line.value in self.tags else "stop_unless_tagged"):
                self.status = "stopped"
            self.ahead, self.since = self.ahead[1:], now
        self.status, self.ahead = "finished" if self.status == "running" else self.status, []

    def see_edit(self, old_page, page, now):
        if self.ahead[0] in page:
            self.ahead = page[page.index(self.ahead[0]) :]
            return
        # Their step is gone: the page is cut after the last old step above all that they still had ahead.
        above = page[: min([page.index(line) for line in self.ahead if line in page], default=len(page))]
        behind = max([page.index(line) + 1 for line in above if line in old_page], default=0)
        self.ahead, self.since = page[behind:], now


def any_line(dice, kind=None):
    kinds = ["send"] * 6 + ["wait"] * 5 + ["add_tag", "remove_tag", "stop_if_tagged", "stop_if_tagged"]
    kind = kind or dice.choice([*kinds, "stop_unless_tagged"])
    return Line(kind, dice.choice({"send": TEMPLATES, "wait": (1, 2, 4)}.get(kind, TAGS)))


def edited(dice, page):
    new = list(page)
    for _ in range(dice.randint(1, 3)):
        place, edit = dice.randrange(len(new)), dice.choice(["move", "move", "add", "add", "remove", "change", "swap"])
        if edit == "move":
            new.insert(dice.randrange(len(new)), new.pop(place))
        elif edit == "add":
            new.insert(dice.randint(0, len(new)), any_line(dice))
        elif edit == "change":
            new[place].value = any_line(dice, new[place].kind).value
        elif edit == "swap":
            new[place] = any_line(dice)
        elif len(new) > 2:
            del new[place]
    return new


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEQUENCE_SEEDS", "3"))))
async def test_everyone_goes_down_the_page_from_their_step(site, acme, api, clock, seed):
    dice, people, now = random.Random(seed), {}, 0
    tag_ids = {name: (await acme.add_tag(name)).id for name in TAGS}
    for slug in TEMPLATES:
        await api.create("templates", name=slug, slug=slug, subject=slug, body="Hello")
    page = [Line("send", "a"), Line("stop_if_tagged", "red"), Line("wait", 4), Line("send", "b"), Line("wait", 4)]
    shown = await api.create("sequences", name="A", start="subscriber_added", steps=[line.as_json() for line in page])
    path = f"sequences/{shown['id']}"

    for turn in range(30):
        for line, step in zip(page, shown["steps"], strict=True):
            line.id = step["id"]
        running = [person for person in people.values() if person.status == "running"]
        act = dice.choice(["edit", "edit", "edit", "join", "tag", "time"]) if len(running) > 1 else "join"
        if act == "join":
            email = f"p{turn}@example.com"
            people[email] = Person((await acme.add_subscriber(email)).id, list(page), now)
            act = "time" if len(running) % 2 else act
            await site.catch_up()
            people[email].walk(page, now)
        if act == "time":
            clock.advance(hours=1)
            now += 1
        elif act == "tag":
            person, tag = dice.choice(running), dice.choice(TAGS)
            await acme.owner.post(f"subscribers/{person.id}/tags", tag_id=str(tag_ids[tag]))
            person.tags.add(tag)
        elif act == "edit":
            old_page, page = page, edited(dice, page)
            shown = (await api.patch(path, steps=[line.as_json() for line in page])).json()
            for person in running:
                person.see_edit(old_page, page, now)
        await site.catch_up()
        for person in people.values():
            person.walk(page, now)

        mails = await site.sql("SELECT to_address, template_slug FROM email_sends")
        assert sorted(mails) == sorted((email, slug) for email, person in people.items() for slug in person.got)
        shown, places = await api.read(path), Counter(p.ahead[0] for p in people.values() if p.ahead)
        assert [step["waiting"] for step in shown["steps"]] == [places[line] for line in page]
        assert +Counter(shown["people"]) == Counter(person.status for person in people.values())
