"""Sequences, their steps, and each person's way through them."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.create_unique_constraint(op.f("uq_segments_organization_id_id"), "segments", ["organization_id", "id"])
    op.create_table(
        "sequences",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("name", sa.String(length=200), nullable=False),
        sa.Column(
            "start",
            sa.Enum(
                "signup_confirmed",
                "subscriber_added",
                "tag_added",
                "custom_event",
                name="start",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("tag_id", sa.Uuid(), nullable=True),
        sa.Column("event_name", sa.String(length=100), nullable=False),
        sa.Column("is_active", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_sequences_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["tag_id", "organization_id"],
            ["tags.id", "tags.organization_id"],
            name=op.f("fk_sequences_tag_id_tags"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sequences")),
        sa.UniqueConstraint("organization_id", "id", name=op.f("uq_sequences_organization_id_id")),
    )
    op.create_table(
        "sequence_runs",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("sequence_id", sa.Uuid(), nullable=False),
        sa.Column("subscriber_id", sa.Uuid(), nullable=False),
        sa.Column(
            "status",
            sa.Enum(
                "running",
                "finished",
                "stopped",
                "left",
                name="status",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("step_id", sa.Uuid(), nullable=True),
        sa.Column("passed", sa.ARRAY(sa.Uuid()), nullable=False),
        sa.Column("arrived_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("active_since", sa.DateTime(timezone=True), nullable=False),
        sa.Column("event", postgresql.JSONB(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_sequence_runs_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["sequence_id", "organization_id"],
            ["sequences.id", "sequences.organization_id"],
            name=op.f("fk_sequence_runs_sequence_id_sequences"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["subscriber_id", "organization_id"],
            ["subscribers.id", "subscribers.organization_id"],
            name=op.f("fk_sequence_runs_subscriber_id_subscribers"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sequence_runs")),
        sa.UniqueConstraint("subscriber_id", "sequence_id", name=op.f("uq_sequence_runs_subscriber_id_sequence_id")),
    )
    op.create_index(
        "ix_sequence_runs_due",
        "sequence_runs",
        ["step_id", "due_at"],
        unique=False,
        postgresql_where=sa.text("status = 'running'"),
    )
    op.create_index(
        "ix_sequence_runs_newest", "sequence_runs", ["sequence_id", "status", "created_at", "id"], unique=False
    )
    op.create_table(
        "sequence_steps",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("sequence_id", sa.Uuid(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column(
            "kind",
            sa.Enum(
                "send",
                "wait",
                "add_tag",
                "remove_tag",
                "stop_if_tagged",
                "stop_unless_tagged",
                "stop_if_in_segment",
                "stop_unless_in_segment",
                name="kind",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("template_id", sa.Uuid(), nullable=True),
        sa.Column("tag_id", sa.Uuid(), nullable=True),
        sa.Column("segment_id", sa.Uuid(), nullable=True),
        sa.Column("passed_count", sa.Integer(), nullable=False),
        sa.Column("trouble", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_sequence_steps_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["segment_id", "organization_id"],
            ["segments.id", "segments.organization_id"],
            name=op.f("fk_sequence_steps_segment_id_segments"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["sequence_id", "organization_id"],
            ["sequences.id", "sequences.organization_id"],
            name=op.f("fk_sequence_steps_sequence_id_sequences"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["tag_id", "organization_id"],
            ["tags.id", "tags.organization_id"],
            name=op.f("fk_sequence_steps_tag_id_tags"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["template_id", "organization_id"],
            ["email_templates.id", "email_templates.organization_id"],
            name=op.f("fk_sequence_steps_template_id_email_templates"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sequence_steps")),
        sa.UniqueConstraint("organization_id", "id", name=op.f("uq_sequence_steps_organization_id_id")),
    )
    op.create_index(op.f("ix_sequence_steps_sequence_id"), "sequence_steps", ["sequence_id"], unique=False)


def downgrade() -> None:
    op.drop_table("sequence_steps")
    op.drop_table("sequence_runs")
    op.drop_table("sequences")
    op.drop_constraint(op.f("uq_segments_organization_id_id"), "segments", type_="unique")
