"""Organizations' own providers and domains, stored batches, rate limits, and feedback on sent mail."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "mail_rates",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("next_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mail_rates")),
        sa.UniqueConstraint("key", name=op.f("uq_mail_rates_key")),
    )
    op.create_table(
        "bounce_mailboxes",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=True),
        sa.Column("host", sa.String(length=253), server_default="", nullable=False),
        sa.Column("port", sa.Integer(), server_default="0", nullable=False),
        sa.Column("username", sa.String(length=255), server_default="", nullable=False),
        sa.Column("password", sa.LargeBinary(), nullable=True),
        sa.Column("read_in", sa.Text(), server_default="", nullable=False),
        sa.Column("last_uid", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("trouble", sa.Text(), nullable=True),
        sa.Column("read_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("due_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_bounce_mailboxes_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bounce_mailboxes")),
        sa.UniqueConstraint(
            "organization_id", name=op.f("uq_bounce_mailboxes_organization_id"), postgresql_nulls_not_distinct=True
        ),
    )
    op.create_table(
        "mail_providers",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column(
            "kind",
            sa.Enum("smtp", "resend", name="kind", native_enum=False, create_constraint=True, length=32),
            nullable=False,
        ),
        sa.Column("host", sa.String(length=253), nullable=False),
        sa.Column("port", sa.Integer(), nullable=False),
        sa.Column("implicit_tls", sa.Boolean(), nullable=False),
        sa.Column("username", sa.String(length=255), nullable=False),
        sa.Column("rate", sa.String(length=32), nullable=False),
        sa.Column("ses_topic_arn", sa.Text(), nullable=False),
        sa.Column("secret", sa.LargeBinary(), nullable=True),
        sa.Column("webhook_secret", sa.LargeBinary(), nullable=True),
        sa.Column("mirrors_contacts", sa.Boolean(), nullable=False),
        sa.Column("mirror_trouble", sa.Text(), nullable=True),
        sa.Column("mirror_due_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_mail_providers_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mail_providers")),
        sa.UniqueConstraint("organization_id", name=op.f("uq_mail_providers_organization_id")),
    )
    op.create_table(
        "provider_batches",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=True),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("members", sa.ARRAY(sa.Uuid()), nullable=False),
        sa.Column("sealed_mails", sa.LargeBinary(), nullable=False),
        sa.Column("leased_until", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_provider_batches_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_provider_batches")),
    )
    op.create_index(op.f("ix_provider_batches_source"), "provider_batches", ["source"])
    op.create_table(
        "sending_domains",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("provider_mark", sa.Text(), nullable=False),
        sa.Column("ownership_token", sa.Text(), nullable=False),
        sa.Column("selector", sa.Text(), nullable=False),
        sa.Column("private_key", sa.LargeBinary(), nullable=False),
        sa.Column("public_key", sa.Text(), nullable=False),
        sa.Column("records", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("checked_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_sending_domains_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sending_domains")),
        sa.UniqueConstraint("organization_id", name=op.f("uq_sending_domains_organization_id")),
    )
    op.create_table(
        "contact_changes",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("subscriber_id", sa.Uuid(), nullable=True),
        sa.Column("stale_contact_id", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_contact_changes_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["subscriber_id", "organization_id"],
            ["subscribers.id", "subscribers.organization_id"],
            name=op.f("fk_contact_changes_subscriber_id_subscribers"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_contact_changes")),
    )
    op.create_index("ix_contact_changes_next", "contact_changes", ["organization_id", "id"])
    op.create_index(op.f("ix_contact_changes_subscriber_id"), "contact_changes", ["subscriber_id"])
    op.create_table(
        "mail_feedback",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("email_send_id", sa.Uuid(), nullable=False),
        sa.Column("campaign_id", sa.Uuid(), nullable=True),
        sa.Column("email", sa.String(length=255), nullable=False),
        sa.Column("mailed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column(
            "kind",
            sa.Enum(
                "delivered",
                "blocked",
                "soft_bounce",
                "hard_bounce",
                "complaint",
                name="kind",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("reporter", sa.String(length=64), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("evidence", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id", "organization_id"],
            ["campaigns.id", "campaigns.organization_id"],
            name=op.f("fk_mail_feedback_campaign_id_campaigns"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_mail_feedback_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mail_feedback")),
        sa.UniqueConstraint("email_send_id", "kind", name=op.f("uq_mail_feedback_email_send_id_kind")),
    )
    op.create_index("ix_mail_feedback_address", "mail_feedback", ["organization_id", "email"])
    op.create_index(op.f("ix_mail_feedback_campaign_id"), "mail_feedback", ["campaign_id"])
    op.create_index("ix_mail_feedback_day", "mail_feedback", ["organization_id", "mailed_at"])
    op.add_column("campaigns", sa.Column("bounced_count", sa.Integer(), server_default="0", nullable=False))
    op.add_column("campaigns", sa.Column("complained_count", sa.Integer(), server_default="0", nullable=False))
    op.add_column("campaigns", sa.Column("pause_reason", sa.Text(), nullable=True))
    op.add_column(
        "campaigns",
        sa.Column("counts_at_resume", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
    )
    op.add_column("email_sends", sa.Column("batch_id", sa.Uuid(), nullable=True))
    op.add_column("email_sends", sa.Column("provider_message_id", sa.Text(), nullable=True))
    op.create_index(
        "ix_email_sends_provider",
        "email_sends",
        ["provider_message_id"],
        unique=False,
        postgresql_where=sa.text("provider_message_id IS NOT NULL"),
    )
    op.create_index("ix_email_suppressions_newest", "email_suppressions", ["organization_id", "created_at", "id"])
    op.add_column(
        "organizations", sa.Column("email_from_address", sa.String(length=255), server_default="", nullable=False)
    )
    op.add_column("organizations", sa.Column("custom_domain", sa.String(length=253), nullable=True))
    op.add_column(
        "organizations",
        sa.Column(
            "custom_domain_status",
            sa.Enum(
                "pending",
                "verified",
                "failed",
                name="custom_domain_status",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=True,
        ),
    )
    op.add_column("organizations", sa.Column("resend_domain_id", sa.Text(), nullable=True))
    op.add_column("organizations", sa.Column("has_own_provider", sa.Boolean(), server_default="false", nullable=False))
    op.add_column("organizations", sa.Column("sending_revision", sa.Integer(), server_default="0", nullable=False))
    op.add_column("organizations", sa.Column("sending_trouble", sa.Text(), nullable=True))
    op.add_column("organizations", sa.Column("sending_trouble_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("organizations", sa.Column("owners_told_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("subscribers", sa.Column("resend_contact_id", sa.Text(), nullable=True))
    op.add_column("system_mails", sa.Column("batch_id", sa.Uuid(), nullable=True))
    op.add_column("system_mails", sa.Column("provider_message_id", sa.Text(), nullable=True))


def downgrade() -> None:
    op.drop_column("system_mails", "provider_message_id")
    op.drop_column("system_mails", "batch_id")
    op.drop_column("subscribers", "resend_contact_id")
    op.drop_column("organizations", "owners_told_at")
    op.drop_column("organizations", "sending_trouble_at")
    op.drop_column("organizations", "sending_trouble")
    op.drop_column("organizations", "sending_revision")
    op.drop_column("organizations", "has_own_provider")
    op.drop_column("organizations", "resend_domain_id")
    op.drop_column("organizations", "custom_domain_status")
    op.drop_column("organizations", "custom_domain")
    op.drop_column("organizations", "email_from_address")
    op.drop_index("ix_email_suppressions_newest", table_name="email_suppressions")
    op.drop_index(
        "ix_email_sends_provider", table_name="email_sends", postgresql_where=sa.text("provider_message_id IS NOT NULL")
    )
    op.drop_column("email_sends", "provider_message_id")
    op.drop_column("email_sends", "batch_id")
    op.drop_column("campaigns", "counts_at_resume")
    op.drop_column("campaigns", "pause_reason")
    op.drop_column("campaigns", "complained_count")
    op.drop_column("campaigns", "bounced_count")
    op.drop_table("mail_feedback")
    op.drop_table("contact_changes")
    op.drop_table("sending_domains")
    op.drop_table("provider_batches")
    op.drop_table("mail_providers")
    op.drop_table("bounce_mailboxes")
    op.drop_table("mail_rates")
