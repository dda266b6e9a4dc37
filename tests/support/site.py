"""A running installation and its organizations, with helpers that set up their data."""

import asyncio
import io
from contextlib import asynccontextmanager
from dataclasses import replace

from sqlalchemy import text

from app.accounts import api_keys, members, organizations, sessions, users
from app.accounts.permissions import Scope
from app.audience.bulk import bulk_runner
from app.audience.consent import statuses
from app.audience.fields import fields
from app.audience.preferences import appearance
from app.audience.preferences.reader_tokens import ReaderToken
from app.audience.segments import segments
from app.audience.segments.operators import Operator
from app.audience.segments.rules import Condition, Group, Match, Rules, Subject
from app.audience.segments.selection import Audience
from app.audience.subscribers import listing, subscribers
from app.audience.tags import tags
from app.automations import step_runner, triggers
from app.campaigns.drafts import drafts
from app.campaigns.sending import ab_tests, scheduling, sending
from app.campaigns.templates import templates
from app.campaigns.tracking import engagement
from app.cli import processes
from app.delivery.engine.engine import Engine
from app.events import WEBHOOK_EVENTS, dispatch
from app.imports.jobs import jobs, runner
from app.imports.options import ImportOptions
from app.mail.links.links import ReaderLink
from app.models.accounts import Role
from app.models.audience import Status
from app.models.handles import Actor, Source, across_tenants, as_tenant
from app.models.imports import ImportJob
from app.models.mail import Campaign
from app.privacy import erasure
from app.providers import registry
from app.readers import forms
from app.webhooks import delivery_job, endpoints
from app.worker import LISTENERS, work
from tests.support.clients.api_client import ApiClient
from tests.support.clients.visitor import Visitor
from tests.support.waiting import until


class Site:
    def __init__(self, app, database, reusable=None):
        self.app, self.database, self._reusable = app, database, reusable

    async def cached(self, step, build):
        """Runs a step of set-up, or loads what it wrote in an earlier test. See `ReusableDatabase.cached`."""
        return await (self._reusable.cached(step, build) if self._reusable else build())

    def configure(self, **settings):
        self.database.settings = replace(self.database.settings, **settings)

    def set_env(self, **texts):
        """Sets the providers' settings, by their names in the environment. None unsets one."""
        declared = {setting.name: setting for setting in registry.list_settings()}
        values = self.database.settings.provider_values | {declared[name]: text for name, text in texts.items()}
        self.configure(provider_values={setting: text for setting, text in values.items() if text})

    def visitor(self, **options):
        return Visitor(self.app, self.database.settings.base_url, **options)

    async def as_reader(self, path, *, ip_address="192.0.2.1", language="", follow=True, **form):
        """A POST with no cookie and no CSRF token."""
        visitor, headers = self.visitor(ip_address=ip_address), {"Accept-Language": language}
        return await visitor.request("POST", path, data=form, headers=headers, follow=follow)

    async def organization(self, name, **options):
        async def create():
            async with across_tenants(self.database) as platform:
                details = organizations.NewOrganization(name=name)
                organization = await organizations.create(platform, details, None, **options)
            return organization, await Team(self, organization).add_member(Role.OWNER)

        organization, owner = await self.cached(("organization", name, *options.items()), create)
        team = Team(self, organization)
        team.owner = team.visitor_for(*owner)
        return team

    async def sql(self, statement, **parameters):
        async with self.database.engine.begin() as connection:
            result = await connection.execute(text(statement), parameters)
            return [tuple(row) for row in result] if result.returns_rows else None

    async def value(self, statement, **parameters):
        return (await self.sql(statement, **parameters))[0][0]

    async def deliver(self):
        """Runs the send engine until all mail has its outcome."""
        async with self._reusable.run_engine() if self._reusable else Engine.running(self.database):
            await until(self.is_quiet)

    async def dispatch(self):
        """Hands out the pending events, and makes the webhook calls that are due."""
        for (organization_id,) in await self.sql("SELECT id FROM organizations"):
            await dispatch.run(self.database, organization_id, LISTENERS)
        for ids in await self.sql("SELECT organization_id, id FROM webhook_endpoints"):
            await delivery_job.serve(self.database, *ids)

    async def catch_up(self):
        """Does all the work that is due, as a worker would, except sending mail."""
        await engagement.run(self.database)
        await self.dispatch()
        for ids in await self.sql("SELECT organization_id, id FROM campaigns"):
            await scheduling.start(self.database, *ids)
            await ab_tests.advance(self.database, *ids)
        for ids in await self.sql("SELECT organization_id, id FROM sequences"):
            await step_runner.advance(self.database, *ids)

    @asynccontextmanager
    async def run_worker(self):
        """Runs a whole worker, SAQ included, in this process."""
        async with processes.open_queue(self.database, for_worker=True) as queue:
            stop = asyncio.Event()
            worker = asyncio.create_task(work(self.database, queue, stop))
            try:
                yield
            finally:
                stop.set()
                await worker
                self.database.queue = None

    async def is_waiting_for_a_lock(self):
        return await self.sql(
            "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        )

    async def is_quiet(self):
        return not await self.sql("""
            SELECT 1 FROM email_sends WHERE status = 'queued' AND due_at < '9000-01-01'
            UNION SELECT 1 FROM system_mails WHERE status = 'queued'
            UNION SELECT 1 FROM campaigns c WHERE started_at IS NOT NULL AND sent_at IS NULL
                AND NOT EXISTS (SELECT FROM email_sends WHERE campaign_id = c.id AND due_at = '9000-01-01')
        """)


class Team:
    def __init__(self, site, organization):
        self.site, self.id, self.slug = site, organization.id, organization.slug

    def tenant(self, source=Source.DASHBOARD):
        return as_tenant(self.site.database, self.id, Actor(source, "Tester"))

    async def member(self, role, email=None):
        """A signed-in visitor with this role."""
        return self.visitor_for(*await self.add_member(role, email))

    async def add_member(self, role, email=None):
        """Returns the member's address, id and session token."""
        email = email or f"{role}@{self.slug}.example.com"
        async with across_tenants(self.site.database) as platform:
            user = await users.find_or_create(platform, email, f"The {role}")
            tenant = await platform.tenant(await organizations.find_by_slug(platform, self.slug))
            member_id = (await members.join(tenant, user, Role(role))).id
            token = sessions.create(platform, user)
        return email, member_id, token

    def visitor_for(self, email, member_id, token):
        visitor = self.site.visitor(base=f"/o/{self.slug}")
        visitor.client.cookies.set("postwren_session", token, "postwren.test")
        visitor.email, visitor.member_id = email, member_id
        return visitor

    async def api_client(self, scopes=tuple(Scope), **details):
        async def create():
            async with self.tenant() as tenant:
                key_details = api_keys.KeyDetails(name="Shop", scopes=list(scopes), **details)
                key, secret = await api_keys.create(tenant, key_details, api_keys.KeyRights())
            return secret, key.id

        step = ("API key", self.id, frozenset(scopes), repr(details))
        return ApiClient(self.site.app, *await self.site.cached(step, create))

    async def add_endpoint(self, url, *events):
        async with self.tenant() as tenant:
            details = endpoints.EndpointDetails(url=url, events=list(events or WEBHOOK_EVENTS))
            endpoint, secret = await endpoints.create(tenant, details)
        endpoint.plain_secret = secret
        return endpoint

    async def add_trigger(self, event_type, tag=None, **template):
        template_id = (await self.add_template(**template)).id
        details = triggers.TriggerDetails(event_type=event_type, template_id=template_id, tag_id=tag and tag.id)
        async with self.tenant() as tenant:
            return await triggers.create(tenant, details)

    async def add_tag(self, name, **details):
        async with self.tenant() as tenant:
            return await tags.create(tenant, tags.TagDetails(name=name, **{"is_public": True} | details))

    async def add_subscriber(self, email, *with_tags, status=None, fields=None, **names):
        async with self.tenant() as tenant:
            details = subscribers.SubscriberDetails(email=email, fields=fields or {}, **names)
            subscriber = await subscribers.create(tenant, details, [tag.id for tag in with_tags])
            if status:
                await statuses.stop(tenant, subscriber, Status(status))
        return subscriber

    async def add_many(self, number):
        addresses = [f"reader{n}@{self.slug}.example.com" for n in range(number)]
        await self.import_csv("\n".join(["email", *addresses]))
        return addresses

    async def subscriber(self, email):
        async with self.tenant() as tenant:
            if subscriber := await subscribers.find_by_email(tenant, email):
                held = await subscribers.list_tags(tenant, [subscriber])
                subscriber.tag_names = sorted(tag.name for tag in held[subscriber.id])
        return subscriber

    async def start_import(self, content, tag="", *, name="list.csv", is_confirmed=True, **options):
        file = io.BytesIO(content.encode() if isinstance(content, str) else content)
        async with self.tenant() as tenant:
            return await jobs.create(tenant, name, file, ImportOptions(tag=tag, **options), is_confirmed=is_confirmed)

    async def import_csv(self, content, tag="", **options):
        return await self.run_import((await self.start_import(content, tag, **options)).id)

    async def run_import(self, job_id):
        await runner.run(self.site.database, self.id, job_id)
        async with self.tenant() as tenant:
            job = await tenant.get(ImportJob, job_id)
            job.refused = {row.line: row.reason async for rows in jobs.stream_refused_rows(tenant, job) for row in rows}
        job.tally = tuple(job.counts.values())
        return job

    async def add_field(self, label, field_type="text", **details):
        async with self.tenant() as tenant:
            details = fields.FieldDetails(label=label, type=field_type, **details)
            return await fields.create(tenant, details, fields.FieldKey())

    async def add_segment(self, *conditions, name="Some", match="all"):
        """Each condition is a subject or `field:KEY`, an operator, and perhaps a value."""
        async with self.tenant() as tenant:
            group = Group([condition(*each) for each in conditions], Match(match))
            return await segments.create(tenant, segments.SegmentName(name=name), Rules([group]))

    async def add_form(self, offered=(), applied=(), **details):
        ids = {"offered": [tag.id for tag in offered], "applied": [tag.id for tag in applied]}
        async with self.tenant() as tenant:
            form = await forms.save(tenant, None, forms.FormDetails(name="Website", **ids, **details))
        form.path = f"/f/{form.id}"
        return form

    async def set_appearance(self, **details):
        async with self.tenant() as tenant:
            await appearance.update(tenant, appearance.Appearance(**details))

    async def erase(self, email):
        async with self.tenant() as tenant:
            await erasure.erase(tenant, email)

    def fresh_token(self, subscriber, may_erase=True):
        return ReaderToken(subscriber.id, may_erase).issue(self.site.database.settings)[0]

    async def listed(self, **wanted):
        """The local parts of the addresses on the first page."""
        async with self.tenant() as tenant:
            page = await (await listing.build_query(tenant, listing.Filter(**wanted))).list_page(tenant, None)
        return sorted(subscriber.email.partition("@")[0] for subscriber in page.rows)

    async def run_bulk_jobs(self):
        for (job_id,) in await self.site.sql(
            "SELECT id FROM bulk_jobs WHERE organization_id = :o ORDER BY id", o=self.id
        ):
            await bulk_runner.run(self.site.database, self.id, job_id)

    async def run_automations(self):
        """Runs triggers and sequences until they have queued all the mail that is due, without sending it."""
        waiting = """
            SELECT NULL FROM events WHERE organization_id = :o AND is_pending
            UNION SELECT sequence_id FROM sequence_runs WHERE organization_id = :o AND status = 'running'
                AND due_at <= now()
        """
        while found := await self.site.sql(waiting, o=self.id):
            for (sequence_id,) in found:
                if sequence_id:
                    await step_runner.advance(self.site.database, self.id, sequence_id)
                else:
                    await dispatch.run(self.site.database, self.id, LISTENERS)

    async def in_bulk(self, action, **form):
        """Runs a bulk action as the owner, through the dashboard. Returns the finished job's page."""
        started = await self.owner.post("bulk-jobs", action=action, **form)
        assert started.status == 200, started.text
        await self.run_bulk_jobs()
        return await self.owner.get(started.path)

    async def add_template(self, body="Hello {{ first_name }}", subject="News", **details):
        async with self.tenant() as tenant:
            details = templates.TemplateDetails(name="Letter", subject=subject, body=body, **details)
            return await templates.create(tenant, details)

    async def add_campaign(self, include=(), exclude=(), match="any", within=(), outside=(), **template):
        details, template_id = drafts.CampaignDetails(name="Issue one"), (await self.add_template(**template)).id
        audience = Audience(include=[tag.id for tag in include], match=match, exclude=[tag.id for tag in exclude])
        audience.segments, audience.exclude_segments = [each.id for each in within], [each.id for each in outside]
        async with self.tenant() as tenant:
            return await drafts.create(tenant, details, audience, template_id)

    async def send(self, **campaign):
        draft = await self.add_campaign(**campaign)
        async with self.tenant() as tenant:
            return await sending.send(tenant, draft.id)

    async def tally(self, campaign):
        """The campaign's status, and how many were sent, failed and skipped."""
        async with self.tenant() as tenant:
            now = await tenant.get(Campaign, campaign.id)
        return now.status, now.sent_count, now.failed_count, now.skipped_count

    async def link_token(self, subscriber):
        """Sends a campaign, and returns the token in its links for this subscriber, who must be active."""
        campaign = await self.send()
        query = "SELECT id FROM email_sends WHERE subscriber_id = :subscriber AND campaign_id = :campaign"
        send_id = await self.site.value(query, subscriber=subscriber.id, campaign=campaign.id)
        return ReaderLink(subscriber.id, send_id).token(self.site.database.settings)


def condition(named, operator, value=""):
    subject, _, key = named.partition(":")
    return Condition(Subject(subject), Operator(operator), str(value), key)
