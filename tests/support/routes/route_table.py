"""The live route table, with a real row behind every id in a path."""

import re
from dataclasses import dataclass
from uuid import uuid4

import pytest

from app.audience.subscribers import notes
from app.mail.links import links
from app.mail.links.tracking import Tracker
from app.models.base import Base
from tests.support.files import picture


@dataclass(frozen=True)
class Route:
    method: str
    pattern: str
    access: object
    handler: object

    @property
    def is_api(self):
        return self.pattern.startswith(("/api/v1/", "/preference-center"))

    @property
    def path_parameters(self):
        return re.findall(r"\{(\w+):", self.pattern)

    def path(self, ids):
        """A new kind of id in a path fails here until `create_records` makes one."""
        return re.sub(r"\{(\w+):\w+\}", lambda found: str(ids[found[1]]), self.pattern)

    def __str__(self):
        return f"{self.method} {re.sub(r':[a-z]+', '', self.pattern)}"


@pytest.fixture(scope="session")
def all_routes(app):
    """Deletions come last, and the deepest first, so that each route still finds its row."""
    found = [
        Route(method, route.path, handler.opt.get("access"), handler)
        for route in app.routes
        for handler in route.route_handlers
        for method in sorted(handler.http_methods - {"OPTIONS"})
    ]
    methods = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]
    return sorted(
        found,
        key=lambda route: (methods.index(route.method), route.pattern.startswith("/profile"), -len(route.pattern)),
    )


@pytest.fixture(scope="session")
def api_routes(all_routes):
    return [route for route in all_routes if route.pattern.startswith("/api/v1/") and "openapi" not in route.pattern]


@pytest.fixture(scope="session")
def routes(all_routes):
    """The routes for browsers."""
    return [
        route
        for route in all_routes
        if not route.pattern.startswith(("/api/v1/", "/preference-center", "/hooks", "/metrics"))
    ]


@pytest.fixture
def dump_tables(site):
    """Reads all rows, as text, of all tables except those named."""

    async def read(*left_out):
        names = Base.metadata.tables.keys() - left_out
        tables = (f"SELECT '{name}', array(SELECT t::text FROM {name} t ORDER BY id)" for name in sorted(names))
        return dict(await site.sql(" UNION ALL ".join(tables)))

    return read


@pytest.fixture
def create_records(site):
    """Gives an organization a row of each kind that a path can name, and returns the ids by path parameter."""

    async def make(team):
        tag = await team.add_tag("news")
        endpoint = await team.add_endpoint("https://example.com/hook", "subscriber.created")
        subscriber = await team.add_subscriber("ann@example.com", tag)
        async with team.tenant() as tenant:
            note = await notes.create(tenant, subscriber, notes.NoteDetails(content="Hello"))
        token = await team.link_token(subscriber)
        await team.owner.post("suppressions", email="gone@example.com")
        program = await team.api_client()
        template = await team.add_template()
        email = await program.create("emails/send", template_slug=template.slug, to="ann@example.com")
        await site.deliver()
        await site.dispatch()
        export = await team.in_bulk("export", everyone="on")
        await team.set_appearance(archive="picked")
        await team.owner.post("reader-pages/logo", files={"logo": ("a.png", picture())})
        campaign_id = await site.value("SELECT id FROM campaigns WHERE organization_id = :o", o=team.id)
        draft, step = await team.add_campaign(), {"kind": "wait", "minutes": 5}
        await team.owner.post(f"campaigns/{draft.id}/text", window=str(uuid4()), revision="0", subject="Too late")
        tracked = Tracker(site.database.settings, campaign_id, {}).tracked(uuid4(), ['<a href="https://example.com">'])
        mail_token, link_token = re.search(r"/t/([\w-]+)/([\w-]+)", "".join(tracked)).groups()
        await team.owner.post("team", email=f"invited@{team.slug}.example.com", role="member")
        user_id = await site.value("SELECT user_id FROM organization_members WHERE id = :id", id=team.owner.member_id)
        sequence = await program.create("sequences", name="A", start="custom_event", event_name="a", steps=[step])
        await program.create("events", name="a", email=subscriber.email)
        return {
            "organization_id": team.id,
            "user_id": user_id,
            "session_id": await site.value("SELECT id FROM user_sessions WHERE user_id = :id", id=user_id),
            "plan_id": await site.value("SELECT id FROM plans WHERE tier = 'starter'"),
            "invitation_id": await site.value("SELECT id FROM invitations WHERE organization_id = :o", o=team.id),
            "mail_token": mail_token,
            "link_token": link_token,
            "window_id": await site.value("SELECT id FROM editor_windows WHERE organization_id = :o", o=team.id),
            "sequence_id": sequence["id"],
            "org": team.slug,
            "form_id": (await team.add_form()).id,
            "image_id": await site.value("SELECT id FROM images WHERE organization_id = :o", o=team.id),
            "campaign_token": links.campaign_token(site.database.settings, campaign_id),
            "bulk_job_id": export.path.rpartition("/")[2],
            "field_id": (await team.add_field("City")).id,
            "segment_id": (await team.add_segment(("status", "is", "active"))).id,
            "email": subscriber.email,
            "name": tag.name,
            "email_id": email["id"],
            "suppression_id": await site.value(
                "SELECT id FROM email_suppressions WHERE organization_id = :o", o=team.id
            ),
            "key_id": program.key_id,
            "endpoint_id": endpoint.id,
            "delivery_id": await site.value("SELECT id FROM webhook_deliveries WHERE organization_id = :o", o=team.id),
            "trigger_id": (await team.add_trigger("tag.unsubscribed")).id,
            "slug": team.slug,
            "token": token,
            "file_path": "wren.svg",
            "subscriber_id": subscriber.id,
            "tag_id": tag.id,
            "note_id": note.id,
            "job_id": (await team.import_csv("email\nbo@example.com\nbroken\n")).id,
            "template_id": template.id,
            "campaign_id": draft.id,
            "message_id": await site.value("SELECT id FROM mailbox_messages WHERE organization_id = :o", o=team.id),
            "member_id": (await team.member("member", f"extra@{team.slug}.example.com")).member_id,
        }

    async def create(team):
        step = ("records", team.id, site.database.settings.base_url)
        return dict(await site.cached(step, lambda: make(team)))

    return create
