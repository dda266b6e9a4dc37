"""The live route table, with a real row behind every id in a path."""

import re
from dataclasses import dataclass

import pytest

from app.audience import notes


@dataclass(frozen=True)
class Route:
    method: str
    pattern: str
    access: object

    def path(self, ids):
        """A new kind of id in a path fails here until `rows_of` makes one."""
        return re.sub(r"\{(\w+):\w+\}", lambda found: str(ids[found[1]]), self.pattern)

    def __str__(self):
        return f"{self.method} {re.sub(r':[a-z]+', '', self.pattern)}"


@pytest.fixture(scope="session")
def routes(app):
    """Deletions come last, and the deepest first, so that each route still finds its row."""
    found = [
        Route(method, route.path, handler.opt.get("access"))
        for route in app.routes
        for handler in route.route_handlers
        for method in sorted(handler.http_methods - {"OPTIONS"})
    ]
    return sorted(found, key=lambda route: (["GET", "HEAD", "POST", "DELETE"].index(route.method), -len(route.pattern)))


@pytest.fixture
def rows_of(site):
    async def make(team):
        tag = await team.add_tag("news")
        subscriber = await team.add_subscriber("ann@example.com", tag)
        async with team.tenant() as tenant:
            note = await notes.add(tenant, subscriber, notes.NoteDetails(content="Hello"))
        token = await team.link_token(subscriber)
        await site.deliver()
        return {
            "slug": team.slug,
            "token": token,
            "file_path": "wren.svg",
            "subscriber_id": subscriber.id,
            "tag_id": tag.id,
            "note_id": note.id,
            "job_id": (await team.import_csv("email\nbo@example.com\nbroken\n")).id,
            "template_id": (await team.add_template()).id,
            "campaign_id": (await team.add_campaign()).id,
            "message_id": await site.value("SELECT id FROM mailbox_messages WHERE organization_id = :o", o=team.id),
            "member_id": (await team.member("member", f"extra@{team.slug}.example.com")).member_id,
        }

    return make
