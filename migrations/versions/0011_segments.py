"""Typed fields, segments, bulk jobs, proof of consent, and the indexes for filtering a large list."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "custom_field_definitions",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("key", sa.String(length=100), nullable=False),
        sa.Column("label", sa.String(length=200), nullable=False),
        sa.Column(
            "type",
            sa.Enum(
                "text",
                "number",
                "date",
                "yes_no",
                "choice",
                name="type",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("options", postgresql.JSONB(), nullable=False),
        sa.Column("is_required", sa.Boolean(), nullable=False),
        sa.Column(
            "reader_access",
            sa.Enum(
                "hidden",
                "visible",
                "editable",
                name="reader_access",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("sort_order", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_custom_field_definitions_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_custom_field_definitions")),
        sa.UniqueConstraint("organization_id", "key", name=op.f("uq_custom_field_definitions_organization_id_key")),
    )
    op.create_table(
        "segments",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("name", sa.String(length=100), nullable=False),
        sa.Column("rules", postgresql.JSONB(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_segments_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_segments")),
    )
    op.create_index(
        "uq_segments_name", "segments", ["organization_id", sa.literal_column("lower(name::text)")], unique=True
    )
    op.create_table(
        "bulk_jobs",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column(
            "action",
            sa.Enum(
                "tag",
                "untag",
                "unsubscribe",
                "export",
                "delete",
                "convert",
                name="action",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("subject_id", sa.Uuid(), nullable=True),
        sa.Column("subject_name", sa.Text(), nullable=False),
        sa.Column("export_format", sa.Text(), nullable=True),
        sa.Column("started_by", postgresql.JSONB(), nullable=False),
        sa.Column(
            "status",
            sa.Enum(
                "running",
                "completed",
                "cancelled",
                "failed",
                name="status",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("leased_until", sa.DateTime(timezone=True), nullable=True),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.Column("total_count", sa.Integer(), nullable=False),
        sa.Column("done_count", sa.Integer(), nullable=False),
        sa.Column("changed_count", sa.Integer(), nullable=False),
        sa.Column("misfit_count", sa.Integer(), nullable=False),
        sa.Column("completed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_bulk_jobs_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bulk_jobs")),
        sa.UniqueConstraint("organization_id", "id", name=op.f("uq_bulk_jobs_organization_id_id")),
    )
    op.create_index("ix_bulk_jobs_newest", "bulk_jobs", ["organization_id", "created_at", "id"])
    op.create_index(op.f("ix_bulk_jobs_status"), "bulk_jobs", ["status"])
    op.create_table(
        "bulk_batches",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("bulk_job_id", sa.Uuid(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("subscriber_ids", postgresql.ARRAY(sa.Uuid()), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(
            ["bulk_job_id", "organization_id"],
            ["bulk_jobs.id", "bulk_jobs.organization_id"],
            name=op.f("fk_bulk_batches_bulk_job_id_bulk_jobs"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_bulk_batches_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bulk_batches")),
        sa.UniqueConstraint("bulk_job_id", "position", name=op.f("uq_bulk_batches_bulk_job_id_position")),
    )
    op.create_table(
        "consent_records",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("subscriber_id", sa.Uuid(), nullable=False),
        sa.Column("channel", sa.String(length=32), nullable=False),
        sa.Column("wording", sa.Text(), server_default="", nullable=False),
        sa.Column("wording_version", sa.Integer(), nullable=True),
        sa.Column("consented_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("ip_address", postgresql.INET(), nullable=True),
        sa.Column("confirmed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("confirmed_ip_address", postgresql.INET(), nullable=True),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_consent_records_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["subscriber_id", "organization_id"],
            ["subscribers.id", "subscribers.organization_id"],
            name=op.f("fk_consent_records_subscriber_id_subscribers"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_consent_records")),
    )
    op.create_index(op.f("ix_consent_records_subscriber_id"), "consent_records", ["subscriber_id"])

    op.add_column("campaigns", sa.Column("frozen_segments", postgresql.JSONB(), nullable=True))
    op.add_column(
        "subscriber_notes",
        sa.Column(
            "search", sa.Text(), sa.Computed("folded(subject || ' ' || content)", persisted=True), nullable=False
        ),
    )
    op.add_column("subscribers", sa.Column("source", sa.String(length=32), server_default="system", nullable=False))

    op.add_column("subscriber_tags", sa.Column("subscriber_created_at", sa.DateTime(timezone=True)))
    op.execute(
        "UPDATE subscriber_tags SET subscriber_created_at = s.created_at FROM subscribers s WHERE s.id = subscriber_id"
    )
    op.alter_column("subscriber_tags", "subscriber_created_at", nullable=False)
    op.drop_index("ix_subscriber_tags_tag")
    op.create_index(
        "ix_subscriber_tags_newest", "subscriber_tags", ["tag_id", "subscriber_created_at", "subscriber_id"]
    )
    op.create_index("ix_subscriber_notes_newest", "subscriber_notes", ["organization_id", "created_at", "id"])
    op.create_index(
        "ix_subscribers_not_active",
        "subscribers",
        ["organization_id", "status", "created_at", "id"],
        postgresql_where=sa.text("status <> 'active'"),
    )


def downgrade() -> None:
    op.drop_index("ix_subscribers_not_active")
    op.drop_index("ix_subscriber_notes_newest")
    op.drop_column("subscriber_tags", "subscriber_created_at")
    op.create_index("ix_subscriber_tags_tag", "subscriber_tags", ["tag_id", "subscriber_id"])
    op.drop_column("subscribers", "source")
    op.drop_column("subscriber_notes", "search")
    op.drop_column("campaigns", "frozen_segments")
    op.drop_table("consent_records")
    op.drop_table("bulk_batches")
    op.drop_table("bulk_jobs")
    op.drop_table("segments")
    op.drop_table("custom_field_definitions")
