"""The rows and values with which `valid_calls.py` tries each route.

Most new routes need nothing here. One that does fails with `NoValidCall`: give it a sample for a field that takes
only special values, a row in the state that it needs, or else a preparation.
"""

import re
from collections import defaultdict
from datetime import timedelta
from uuid import uuid4

from app.accounts import setup
from app.core import clock
from app.core.config.setting_values import Rate
from app.models.handles import across_tenants
from tests.support.files import picture
from tests.support.routes.calls import Upload
from tests.support.routes.sitemap import populate

# Routes that no call from here can satisfy, and where they are tested.
OUT_OF_REACH = {
    "/hooks/": "The body is signed by another company, and has no fields of ours. See the tests of each provider.",
    "/metrics": "It takes only a header. See test_observability.py.",
    "/sso": "It needs an identity provider. See test_openid.py.",
}
_ANY_FIELD = ["Sample", "new@example.com", "https://example.com/new", "30", "new.example.com"]
PREPARATIONS = {}


class World:
    """A paying organization that also runs the installation, with a row in each state that a route may need."""

    def __init__(self, shop, smtp, sitemap, api):
        self.shop, self.site, self.team, self.owner = shop, shop.site, shop.team, shop.owner
        self.smtp, self.sitemap, self.ids, self.api = smtp, sitemap, sitemap.ids, api
        self.other_ids = defaultdict(list)

    async def issue_fresh_token(self):
        return self.team.fresh_token(await self.team.subscriber("ann.lee@example.com"))

    async def find_id(self, table, condition):
        return await self.site.value(f"SELECT id FROM {table} WHERE {condition}")

    def list_ids(self, route, name):
        return [(self.ids | self.sitemap.instead.get(route.pattern, {}))[name], *self.other_ids[name]]

    def list_samples(self, route, name, schema):
        if name in ("file", "logo", "upload"):
            return [Upload("list.csv", b"email\nnew@example.com\n"), Upload("a.png", picture((8, 8)))]
        if "enum" in schema:
            return schema["enum"]
        if schema.get("type") in ("integer", "number", "boolean"):
            return [True, False] if schema["type"] == "boolean" else [30, 1]
        tomorrow = f"{clock.now() + timedelta(days=1):%Y-%m-%dT%H:%M}"
        special = {
            "confirmation": self.team.slug,
            "event_type": "tag.subscribed",
            "events": "campaign.sent",
            "mjml_content": "<mjml><mj-body><mj-text>Hello</mj-text></mj-body></mjml>",
            "price_id": "professional_year",
            "role": "admin",
            "scopes": "subscribers:read",
            "scheduled_at": f"{tomorrow}:00Z" if schema else tomorrow,
            "tag_ids": self.ids["tag_id"],
            "template_slug": "letter",
            "to": "new@example.com",
            "window": uuid4(),
        }
        known = special.get(name) or (self.ids.get(name) if name.endswith("_id") else None)
        return [str(known), *map(str, self.other_ids[name]), *_ANY_FIELD] if known else _ANY_FIELD


async def create_world(shop, smtp, create_records):
    sitemap = await populate(shop, smtp, create_records, "Words")
    site, owner = shop.site, shop.owner
    site.configure(api_rate=Rate(1_000_000, 60))
    await owner.delete(f"/platform/organizations/{shop.team.id}/suspension")
    await site.sql("UPDATE organizations SET is_platform_admin = true WHERE id = :id", id=shop.team.id)
    await site.sql("DELETE FROM rate_limits")
    world = World(shop, smtp, sitemap, await shop.team.api_client())
    for name, query in {
        "campaign_id": "SELECT id FROM campaigns WHERE organization_id = :o ORDER BY id DESC",
        "email_id": "SELECT id FROM email_sends WHERE organization_id = :o AND origin = 'api'",
        "job_id": "SELECT id FROM import_jobs WHERE organization_id = :o ORDER BY id DESC",
        "member_id": "SELECT id FROM organization_members WHERE organization_id = :o AND role = 'owner'",
        "template_id": "SELECT id FROM email_templates WHERE organization_id = :o ORDER BY id DESC LIMIT 1",
        "user_id": "SELECT user_id FROM organization_members WHERE organization_id = :o AND role = 'member'",
        "window_id": "SELECT id FROM editor_windows WHERE organization_id = :o",
    }.items():
        world.other_ids[name] = [row_id for (row_id,) in await site.sql(query, o=shop.team.id)]
    return world


def prepares(pattern):
    """The function brings about a state for the routes that match. It may return path parameters and other inputs."""

    def register(function):
        PREPARATIONS[pattern] = function
        return function

    return register


def find_preparation(route):
    return next((function for pattern, function in PREPARATIONS.items() if re.search(pattern, str(route))), None)


def list_reachable(routes):
    return [route for route in routes if not route.pattern.startswith(tuple(OUT_OF_REACH))]


@prepares(r"POST .*/campaigns/.*/(cancel|cancellation|pause|resume|resumption|winner)$")
async def _start_campaign(world, route):
    test = {"subject": "Other", "share": 50}
    await world.team.add_many(10)
    campaign = await world.api.create("campaigns", name="Under way", subject="Hi", body="Hi", ab_test=test)
    await world.api.create(f"campaigns/{campaign['id']}/send")
    if "/resum" in route.pattern:
        await world.api.create(f"campaigns/{campaign['id']}/pause")
    return {"campaign_id": campaign["id"], ("form", "version"): "A"}


@prepares(r"/unschedule|DELETE .*/schedule")
async def _schedule_campaign(world, route):
    tomorrow = clock.now() + timedelta(days=1)
    await world.api.create(f"campaigns/{world.ids['campaign_id']}/send", scheduled_at=tomorrow.isoformat())


@prepares(r"POST .*/campaigns/.*/retry")
async def _fail_mail(world, route):
    await world.site.sql("UPDATE email_sends SET status = 'failed' WHERE campaign_id IS NOT NULL")
    await world.site.sql("UPDATE campaigns SET failed_count = 1 WHERE sent_at IS NOT NULL")


@prepares(r"DELETE .*/campaigns/.*/publication")
async def _publish_campaign(world, route):
    campaign_id = await world.find_id("campaigns", "sent_at IS NOT NULL")
    await world.owner.post(f"campaigns/{campaign_id}/publication", follow=False)
    return {"campaign_id": campaign_id}


@prepares(r"POST .*/templates/{template_id}$")
async def _rename_template(world, route):
    """A save that changes nothing has no entry, but still stores the compiled HTML anew."""
    return {("form", "name"): "Renamed"}


@prepares(r"DELETE .*/(templates/{template_id}|(v1|{slug})/tags/{tag_id})$")
async def _add_unused_rows(world, route):
    return {"template_id": (await world.team.add_template()).id, "tag_id": (await world.team.add_tag("unused")).id}


@prepares(r"/tags/{tag_id}/(approval|refusal)")
async def _propose_topic(world, route):
    await world.site.as_reader(f"/p/{await world.issue_fresh_token()}/proposals", name="proposed", follow=False)
    return {"tag_id": await world.find_id("tags", "approval_status = 'pending'")}


@prepares(r"/tags/{tag_id}/merge")
async def _add_twin_tag(world, route):
    topic = await world.team.add_tag("tips")
    await world.api.patch(f"tags/{topic.id}", name="hints")
    await world.team.import_csv("email,tags\ntwin@example.com,tips\n")
    return {"tag_id": await world.find_id("tags", "name = 'tips'")}


@prepares(r"/reactivation")
async def _find_unsubscribed(world, route):
    return {"subscriber_id": await world.find_id("subscribers", "status = 'unsubscribed'")}


@prepares(r"/bulk-jobs/.*/cancellation")
async def _start_bulk_job(world, route):
    started = await world.owner.post("bulk-jobs", action="export", everyone="on")
    return {"bulk_job_id": started.path.rpartition("/")[2]}


@prepares(r"POST .*/activation")
async def _deactivate(world, route):
    for path in (f"sequences/{world.ids['sequence_id']}", f"webhooks/{world.ids['endpoint_id']}"):
        await world.api.patch(path, is_active=False)


@prepares(r"POST /o/{slug}/sequences$")
async def _choose_step(world, route):
    return {("form", "step_value"): str(world.ids["template_id"])}


@prepares(r"POST .*/segments$|(PUT|PATCH) .*/segments/")
async def _choose_condition(world, route):
    condition = {"subject": "tag", "operator": "has", "value": str(world.ids["tag_id"])}
    within = ("body", "rules", "groups", 0, "conditions", 0) if route.is_api else ("form",)
    return {(*within, name): value for name, value in condition.items()}


@prepares(r"POST /api/v1/events")
async def _name_subscriber(world, route):
    return {("body", "email"): world.ids["email"]}


@prepares(r"POST .*/sending/domain$")
async def _remove_domain(world, route):
    await world.owner.delete("sending/domain")


@prepares(r"/sending/domain/checks")
async def _verify_domain(world, route):
    """So that a check, which finds no records, has news."""
    await world.site.sql("UPDATE organizations SET custom_domain_status = 'verified' WHERE custom_domain IS NOT NULL")


@prepares(r"DELETE .*/sending/provider")
async def _add_provider(world, route):
    account = {"kind": "smtp", "host": "smtp.example.com", "from_address": "news@example.com"}
    await world.owner.post("sending/provider", follow=False, **account)


@prepares(r"POST .*/sending/(provider|bounce-mailbox)")
async def _give_login(world, route):
    """Or another host or password would be refused for the lack of one."""
    return {("form", "username"): "news", ("form", "password"): "secret"}


@prepares(r"/sending/hold")
async def _lose_provider(world, route):
    world.site.set_env(POSTWREN_SMTP_URL="")
    await world.site.sql("UPDATE organizations SET expects_provider = true")


@prepares(r"/billing/sync")
async def _cancel_at_stripe(world, route):
    world.shop.stripe.cancel_at_period_end(*world.shop.stripe.every("subscription"))


@prepares(r"checkout")
async def _end_subscription(world, route):
    world.shop.stripe.cancel_now(*world.shop.stripe.every("subscription"))
    await world.shop.deliver_events()
    return {("form", "price"): "professional_year"}


@prepares(r"/billing/plan")
async def _choose_price(world, route):
    return {("form", "price"): "professional_year"}


@prepares(r"/ownership/deletion")
async def _stop_running_the_installation(world, route):
    await world.site.sql("UPDATE organizations SET is_platform_admin = false WHERE id = :id", id=world.team.id)


@prepares(r"/imports/{job_id}/cancel")
async def _start_import(world, route):
    preview = await _preview_import(world, route)
    await world.owner.post(f"imports/{preview['job_id']}", confirmed=preview["form", "confirmed"])
    return {"job_id": preview["job_id"]}


@prepares(r"POST /o/{slug}/imports/{job_id}$")
async def _preview_import(world, route):
    job_id = world.other_ids["job_id"][0]
    return {"job_id": job_id, ("form", "confirmed"): (await world.owner.get(f"imports/{job_id}")).typed("confirmed")}


@prepares(r"/profile/invitations")
async def _find_own_invitation(world, route):
    return {"invitation_id": await world.find_id("invitations", f"email = '{world.owner.email}'")}


@prepares(r"DELETE /profile(/memberships|$)")
async def _add_second_owner(world, route):
    await world.team.add_member("owner", "second@example.com")


@prepares(r"DELETE /api/v1/admin/organizations/{organization_id}$")
async def _add_empty_organization(world, route):
    return {"organization_id": (await world.site.organization("Empty")).id}


@prepares(r"/setup/")
async def _remove_everyone(world, route):
    for table in ("organizations", "billing_history", "users"):
        await world.site.sql(f"DELETE FROM {table}")
    async with across_tenants(world.site.database) as platform:
        return {"token": (await setup.link_if_needed(platform)).rpartition("/")[2]}


@prepares(r"/preference-center|POST /p/{token}$|/p/{token}/(address|export|tracking|pause|topics)")
async def _issue_fresh_token(world, route):
    token = await world.issue_fresh_token()
    return {("query", "token"): token} if route.is_api else {"token": token}


@prepares(r"/p/{token}/confirmation")
async def _add_pending_subscriber(world, route):
    await world.api.create("subscribers", email="pending@example.com", status="pending")
    return {"token": world.team.fresh_token(await world.team.subscriber("pending@example.com"))}


@prepares(r"/a/{token}/unsubscription")
async def _take_new_address(world, route):
    await world.team.add_subscriber("ann.lee@moved.example.com")
    return world.sitemap.instead["/a/{token:str}"]
