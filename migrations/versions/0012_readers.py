"""Signup forms, the readers' pages, pauses, languages, proposed topics, the archive, and retention."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.create_table(
        "images",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("media_type", sa.String(length=32), nullable=False),
        sa.Column("width", sa.Integer(), nullable=False),
        sa.Column("height", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_images_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_images")),
        sa.UniqueConstraint("organization_id", "id", name=op.f("uq_images_organization_id_id")),
    )
    op.create_table(
        "reader_settings",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("logo_id", sa.Uuid(), nullable=True),
        sa.Column("colour", sa.String(length=7), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("introduction", sa.Text(), nullable=False),
        sa.Column("farewell", sa.Text(), nullable=False),
        sa.Column("takes_proposals", sa.Boolean(), nullable=False),
        sa.Column(
            "archive",
            sa.Enum("off", "picked", "every", name="archive", native_enum=False, create_constraint=True, length=32),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["logo_id", "organization_id"],
            ["images.id", "images.organization_id"],
            name=op.f("fk_reader_settings_logo_id_images"),
            ondelete="SET NULL (logo_id)",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_reader_settings_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reader_settings")),
        sa.UniqueConstraint("organization_id", name=op.f("uq_reader_settings_organization_id")),
    )
    op.create_table(
        "signup_forms",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("name", sa.String(length=100), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("introduction", sa.Text(), nullable=False),
        sa.Column("asks", postgresql.JSONB(), nullable=False),
        sa.Column("offered", postgresql.JSONB(), nullable=False),
        sa.Column("applied", postgresql.JSONB(), nullable=False),
        sa.Column("wordings", postgresql.JSONB(), nullable=False),
        sa.Column("is_double_opt_in", sa.Boolean(), nullable=False),
        sa.Column("confirmation_subject", sa.Text(), nullable=False),
        sa.Column("confirmation_body", sa.Text(), nullable=False),
        sa.Column("thank_you_text", sa.Text(), nullable=False),
        sa.Column("thank_you_url", sa.Text(), nullable=False),
        sa.Column("is_open", sa.Boolean(), nullable=False),
        sa.Column("signup_count", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_signup_forms_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_signup_forms")),
        sa.UniqueConstraint("organization_id", "id", name=op.f("uq_signup_forms_organization_id_id")),
    )
    op.create_table(
        "signups",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("form_id", sa.Uuid(), nullable=True),
        sa.Column("email", sa.String(length=255), nullable=False),
        sa.Column("details", postgresql.JSONB(), nullable=False),
        sa.Column("ip_address", postgresql.INET(), nullable=True),
        sa.Column("confirmed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["form_id", "organization_id"],
            ["signup_forms.id", "signup_forms.organization_id"],
            name=op.f("fk_signups_form_id_signup_forms"),
            ondelete="SET NULL (form_id)",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_signups_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_signups")),
    )
    op.create_index("ix_signups_address", "signups", ["organization_id", "email"])
    op.create_index(op.f("ix_signups_expires_at"), "signups", ["expires_at"])
    op.create_index(op.f("ix_signups_form_id"), "signups", ["form_id"])
    op.create_table(
        "unsubscribe_reasons",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("subscriber_id", sa.Uuid(), nullable=True),
        sa.Column(
            "reason",
            sa.Enum(
                "too_often",
                "not_relevant",
                "never_signed_up",
                "other",
                name="reason",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_unsubscribe_reasons_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["subscriber_id", "organization_id"],
            ["subscribers.id", "subscribers.organization_id"],
            name=op.f("fk_unsubscribe_reasons_subscriber_id_subscribers"),
            ondelete="SET NULL (subscriber_id)",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_unsubscribe_reasons")),
        sa.UniqueConstraint("subscriber_id", name=op.f("uq_unsubscribe_reasons_subscriber_id")),
    )
    op.create_index("ix_unsubscribe_reasons_newest", "unsubscribe_reasons", ["organization_id", "created_at"])
    op.create_table(
        "archive_entries",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("campaign_id", sa.Uuid(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("html", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id", "organization_id"],
            ["campaigns.id", "campaigns.organization_id"],
            name=op.f("fk_archive_entries_campaign_id_campaigns"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_archive_entries_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_archive_entries")),
        sa.UniqueConstraint("campaign_id", name=op.f("uq_archive_entries_campaign_id")),
    )
    op.create_index("ix_archive_entries_newest", "archive_entries", ["organization_id", "created_at", "id"])

    op.add_column("subscribers", sa.Column("locale", sa.String(length=35), nullable=True))
    op.add_column("subscribers", sa.Column("paused_until", sa.DateTime(timezone=True), nullable=True))
    op.add_column(
        "tags",
        sa.Column(
            "approval_status",
            sa.Enum(
                "approved", "pending", name="approval_status", native_enum=False, create_constraint=True, length=32
            ),
            server_default="approved",
            nullable=False,
        ),
    )
    op.add_column("tags", sa.Column("created_by_subscriber_id", sa.Uuid(), nullable=True))
    op.add_column("organizations", sa.Column("locale", sa.String(length=35), server_default="en", nullable=False))
    op.add_column("organizations", sa.Column("mail_log_days", sa.Integer(), nullable=True))
    op.add_column("organizations", sa.Column("tracking_days", sa.Integer(), server_default="365", nullable=True))
    op.add_column("organizations", sa.Column("event_days", sa.Integer(), server_default="90", nullable=True))
    op.add_column("organizations", sa.Column("audit_days", sa.Integer(), nullable=True))

    op.create_foreign_key(
        op.f("fk_tags_created_by_subscriber_id_subscribers"),
        "tags",
        "subscribers",
        ["created_by_subscriber_id", "organization_id"],
        ["id", "organization_id"],
        ondelete="SET NULL (created_by_subscriber_id)",
    )
    op.create_index(
        "ix_tags_proposer",
        "tags",
        ["created_by_subscriber_id"],
        postgresql_where=sa.text("created_by_subscriber_id IS NOT NULL"),
    )


def downgrade() -> None:
    op.drop_column("organizations", "audit_days")
    op.drop_column("organizations", "event_days")
    op.drop_column("organizations", "tracking_days")
    op.drop_column("organizations", "mail_log_days")
    op.drop_column("organizations", "locale")
    op.drop_column("tags", "created_by_subscriber_id")
    op.drop_column("tags", "approval_status")
    op.drop_column("subscribers", "paused_until")
    op.drop_column("subscribers", "locale")
    op.drop_table("archive_entries")
    op.drop_table("unsubscribe_reasons")
    op.drop_table("signups")
    op.drop_table("signup_forms")
    op.drop_table("reader_settings")
    op.drop_table("images")
