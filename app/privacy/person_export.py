"""All that an organization holds about one person, as JSON."""

from typing import Any

from app import events
from app.audience.consent import suppressions
from app.core import clock
from app.models.handles import Tenant
from app.privacy import people

_THEIRS = "organization_id = :org AND subscriber_id = ANY(CAST(:ids AS uuid[]))"
_BY_HASH = f"""organization_id = :org AND email_hash IN (
    SELECT unnest({suppressions.own_hashes_sql("address")}) FROM unnest(CAST(:addresses AS text[])) AS address
)"""
_MADE_WHILE_THEIRS = people.while_theirs_sql("email", "created_at")
_PARTS = {
    "subscriber": """
        SELECT id, email, first_name, last_name, status, status_changed_at, locale, paused_until, source, metadata,
               is_untracked, tracked_since, reasons_beneath, resend_contact_id, created_at, updated_at
        FROM subscribers WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[]))
        ORDER BY meant_email NULLS FIRST
    """,
    "former_addresses": f"SELECT email, created_at AS left_at FROM former_addresses WHERE {_THEIRS} ORDER BY 2",
    "tags": f"""
        SELECT t.id, name, coalesce(nullif(display_name, ''), name) AS display_name, description, category, source,
               subscribed_at
        FROM (SELECT * FROM subscriber_tags WHERE {_THEIRS}) held JOIN tags t ON t.id = tag_id ORDER BY name
    """,
    "consent_records": f"""
        SELECT channel, wording, wording_version, consented_at, ip_address, confirmed_at, confirmed_ip_address
        FROM consent_records WHERE {_THEIRS} ORDER BY id
    """,
    "subscription_history": f"""
        SELECT action, status, lifted, tag_name, source, ip_address, user_agent, changed_at
        FROM subscription_history WHERE {_THEIRS} ORDER BY changed_at
    """,
    "notes": f"SELECT subject, content, source, metadata, created_at FROM subscriber_notes WHERE {_THEIRS} ORDER BY id",
    "mails": f"""
        SELECT to_address, c.name AS campaign, subject, e.status, reason, e.created_at, e.sent_at
        FROM email_sends e LEFT JOIN campaigns c ON c.id = campaign_id WHERE e.id IN ({people.MAILS}) ORDER BY e.id
    """,
    "opens_and_clicks": f"""
        SELECT c.name AS campaign, deed, link, did.created_at
        FROM (SELECT * FROM mail_activity WHERE {_THEIRS}) did JOIN campaigns c ON c.id = campaign_id ORDER BY 4, 2
    """,
    "sequences": f"""
        SELECT q.name, status, event, run.created_at, taken_out_at
        FROM (SELECT * FROM sequence_runs WHERE {_THEIRS}) run JOIN sequences q ON q.id = sequence_id ORDER BY 4
    """,
    "delivery_reports": f"""
        SELECT email, kind, summary, created_at FROM mail_feedback WHERE id IN ({people.REPORTS}) ORDER BY id
    """,
    # An entry from before they had the address holds for them too, but its evidence is about someone else.
    "suppressions": f"""
        SELECT email, reason, reasons_beneath, CASE WHEN {_MADE_WHILE_THEIRS} THEN evidence ELSE '' END AS evidence,
               created_at
        FROM email_suppressions WHERE {_BY_HASH}
          AND (email = ANY(CAST(:present AS text[])) OR {_MADE_WHILE_THEIRS})
    """,
    "left_topics": f"SELECT tag_name, min(created_at) AS left_at FROM topic_opt_outs WHERE {_BY_HASH} GROUP BY 1",
    "kept_choices": f"SELECT paused_until, is_untracked, created_at FROM kept_choices WHERE {_BY_HASH}",
    "signups": f"""
        SELECT email, details, ip_address, created_at, confirmed_at FROM signups
        WHERE id IN ({people.SIGNUPS}) ORDER BY id
    """,
    "unsubscribe_reasons": f"SELECT reason, created_at FROM unsubscribe_reasons WHERE {_THEIRS}",
    "proposed_topics": """
        SELECT name, description, approval_status, created_at FROM tags
        WHERE organization_id = :org AND created_by_subscriber_id = ANY(CAST(:ids AS uuid[]))
    """,
    "events": """
        SELECT type, payload, created_at FROM events
        WHERE organization_id = :org AND subject = ANY(CAST(:ids AS uuid[])) ORDER BY id
    """,
    "audit_log": f"""
        SELECT action, changes, created_at FROM audit_logs WHERE organization_id = :org
          AND (entity_id = ANY(CAST(:ids AS uuid[])) OR {people.while_theirs_sql("changes ->> 'to'", "created_at")})
        ORDER BY created_at
    """,
}


async def list_parts(tenant: Tenant, email: str) -> dict[str, list[Any]]:
    found = await people.find_person(tenant, email)
    lists = ", ".join(f"(SELECT coalesce(json_agg(part), '[]') FROM ({rows}) part)" for rows in _PARTS.values())
    row = (await tenant.sql(f"SELECT {lists}", **found.parameters)).one()
    return dict(zip(_PARTS, row, strict=True))


async def export(tenant: Tenant, email: str) -> dict[str, Any]:
    parts = await list_parts(tenant, email)
    subscriber, *others = parts.pop("subscriber") or [None]
    events.audit(tenant, "organization.person_exported", tenant.organization, to=email)
    about_it = {"organization": tenant.organization.name, "email": email, "exported_at": clock.now().isoformat()}
    return about_it | {"subscriber": subscriber} | parts | ({"duplicates": others} if others else {})
