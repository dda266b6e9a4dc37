"""Queries over all organizations and users."""

from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from sqlalchemy import ARRAY, Select, Uuid, any_, func, literal, select, text

from app.core import clock
from app.core.db import search
from app.core.errors import NotFound
from app.delivery.feedback.deliverability import DAYS, Counts
from app.models.accounts import Member, Organization, User
from app.models.billing import BillingChange
from app.models.handles import Platform, Tenant

_STATS = text("""
    SELECT o.id,
        (SELECT count(*) FROM subscribers WHERE organization_id = o.id AND status = 'active'),
        (SELECT count(*) FROM organization_members WHERE organization_id = o.id),
        mailed.mails + (
            SELECT count(*) FROM email_sends e WHERE organization_id = o.id AND campaign_id IS NULL
              AND created_at > :since AND (status = 'sent' OR status = 'failed' AND attempts > 0)
              AND NOT EXISTS (SELECT FROM mailbox_messages m WHERE m.organization_id = o.id AND m.id = e.id)
        ),
        feedback.*
    FROM unnest(CAST(:ids AS uuid[])) o (id),
    LATERAL (
        SELECT coalesce(sum(sent_count - mailbox_count + failed_count), 0) AS mails FROM campaigns
        WHERE organization_id = o.id AND started_at > :since
    ) mailed,
    LATERAL (
        SELECT count(*) FILTER (WHERE kind = 'hard_bounce') AS bounced,
               count(*) FILTER (WHERE kind = 'complaint') AS complained
        FROM mail_feedback WHERE organization_id = o.id AND mailed_at > :since
    ) feedback
""")


@dataclass(frozen=True)
class OrganizationStats:
    subscribers: int  # The active ones.
    members: int
    recent: Counts  # Mail, bounces and complaints in the last `DAYS`.


def select_organizations(words: str = "") -> Select[Organization]:
    query = select(Organization).filter_by(sandbox_of_id=None, deleted_at=None)
    return query.where(search.contains(words, Organization.name, Organization.slug)) if words else query


def select_users(words: str = "") -> Select[User]:
    query = select(User).filter_by(deleted_at=None)
    return query.where(search.contains(words, User.name, User.email)) if words else query


async def count_organizations_and_users(platform: Platform) -> tuple[int, int]:
    organizations = await platform.db.scalars(select_organizations().with_only_columns(func.count(Organization.id)))
    users = await platform.db.scalars(select_users().with_only_columns(func.count(User.id)))
    return organizations.one(), users.one()


async def get_user(platform: Platform, user_id: UUID) -> User:
    if not (found := await platform.db.scalar(select_users().where(User.id == user_id))):
        raise NotFound
    return found


async def get_stats(platform: Platform, organizations: list[Organization]) -> dict[UUID, OrganizationStats]:
    given = {"ids": [each.id for each in organizations], "since": clock.now() - timedelta(days=DAYS)}
    rows = await platform.db.execute(_STATS, given)
    return {row[0]: OrganizationStats(row[1], row[2], Counts(*row[3:])) for row in rows}


async def list_memberships(platform: Platform, users: list[User]) -> dict[UUID, list[Member]]:
    found: dict[UUID, list[Member]] = {each.id: [] for each in users}
    query = select(Member).where(Member.user_id == any_(literal(list(found), ARRAY(Uuid)))).order_by(Member.created_at)
    for member in await platform.db.scalars(query):
        found[member.user_id].append(member)
    return found


async def list_billing_changes(tenant: Tenant) -> list[BillingChange]:
    return list(await tenant.db.scalars(select(BillingChange).order_by(BillingChange.id.desc()).limit(50)))
