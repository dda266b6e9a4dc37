"""Indexes for the foreign keys that had none, and for a person's events."""

import sqlalchemy as sa
from alembic import op

revision = "0036"
down_revision = "0035"

# Each is named for its table and its first column.
_PLAIN = [
    ("api_keys", "organization_id"),
    ("bulk_batches", "organization_id", "bulk_job_id"),
    ("campaign_tallies", "organization_id", "campaign_id"),
    ("campaigns", "template_id"),
    ("checkout_sessions", "organization_id"),
    ("consent_records", "organization_id", "subscriber_id"),
    ("editor_windows", "organization_id"),
    ("email_triggers", "tag_id"),
    ("email_triggers", "template_id"),
    ("events", "subject"),
    ("import_batches", "organization_id", "import_job_id"),
    ("import_chunks", "organization_id", "import_job_id"),
    ("import_errors", "organization_id", "import_job_id"),
    ("invoices", "subscription_id"),
    ("provider_batches", "organization_id"),
    ("sequence_runs", "organization_id", "subscriber_id"),
    ("sequence_steps", "segment_id"),
    ("sequence_steps", "tag_id"),
    ("sequence_steps", "template_id"),
    ("sequences", "tag_id"),
    ("subscriber_tags", "organization_id", "subscriber_id"),
    ("subscription_history", "organization_id", "subscriber_id"),
]
_PARTIAL = [
    ("ix_email_sends_content", "email_sends", "content_id", "content_id IS NOT NULL"),
    ("ix_events_deletions", "events", "organization_id", "type = 'subscriber.deleted'"),
]


def upgrade() -> None:
    for table, *columns in _PLAIN:
        op.create_index(f"ix_{table}_{columns[0]}", table, columns)
    for name, table, column, condition in _PARTIAL:
        op.create_index(name, table, [column], postgresql_where=sa.text(condition))


def downgrade() -> None:
    for table, *columns in _PLAIN:
        op.drop_index(f"ix_{table}_{columns[0]}")
    for name, *_ in _PARTIAL:
        op.drop_index(name)
