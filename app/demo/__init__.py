"""A sample organization, made with the same operations that people use. Its mail never leaves the mailbox."""

import random
from dataclasses import replace

from sqlalchemy import select

from app.accounts import organizations
from app.audience.consent import merging, tagging
from app.audience.subscribers import listing, notes
from app.audience.tags import tags
from app.core.db.database import Database
from app.demo import automations, campaigns, content, integrations, people, readers, sample_jobs, sample_segments
from app.models.accounts import Organization
from app.models.audience import Tag
from app.models.handles import Actor, Source, Tenant, across_tenants


async def add_sample_organization(database: Database) -> None:
    """Adds the sample organization, unless there already is one."""
    async with across_tenants(database, Actor(Source.SYSTEM, "Sample data")) as platform:
        if await platform.db.scalar(select(Organization.id).where(Organization.is_sample)):
            return
        name = organizations.NewOrganization(name=content.ORGANIZATION.name)
        tenant = await platform.tenant(await organizations.create(platform, name, None, is_sample=True))
        await organizations.update(tenant, content.ORGANIZATION)
        by_name = {details.name: await tags.create(tenant, details) for details in content.TAGS}
        await _add_subscribers(tenant, by_name)
        await sample_segments.add_to(tenant, by_name["events"])
        await readers.add_to(tenant, list(by_name.values()))
        for sample in content.CAMPAIGNS:
            await campaigns.add_to(tenant, sample, by_name[sample.tag])
        await integrations.add_to(tenant, by_name["journal"])
        await automations.add_to(tenant, by_name)
        await sample_jobs.add_to(tenant, by_name["cafes"])


async def _add_subscribers(tenant: Tenant, by_name: dict[str, Tag]) -> None:
    everyone = people.generate(random.Random(7), 3_400)
    await merging.merge(replace(tenant, actor=replace(tenant.actor, source=Source.IMPORT)), everyone)
    await tenant.sql("""
        UPDATE subscribers SET status_changed_at = created_at + (now() - created_at) * random()
        WHERE organization_id = :org AND status NOT IN ('active', 'pending')
    """)
    newest = (await (await listing.build_query(tenant, listing.Filter())).list_page(tenant, None)).rows
    as_reader = replace(tenant, actor=Actor(Source.PREFERENCE_CENTER, ip_address="192.0.2.17"))
    for subscriber, note in zip(newest, content.NOTES, strict=False):
        await notes.create(tenant, subscriber, note)
        await tagging.add(as_reader, subscriber, [by_name["brew-guides"]])
        await tagging.leave_topics(as_reader, subscriber, [by_name["offers"]])
