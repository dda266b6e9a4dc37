"""The editor, layouts, schedules, tracking, reports and A/B tests."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.create_table(
        "tracking_hits",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("email_send_id", sa.Uuid(), nullable=False),
        sa.Column(
            "deed",
            sa.Enum(
                "delivered",
                "opened",
                "clicked",
                "followed",
                "machine_opened",
                "machine_clicked",
                "unsubscribed",
                name="deed",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("url", sa.Text(), server_default="", nullable=False),
        sa.Column("label", sa.Text(), server_default="", nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tracking_hits")),
    )
    op.create_index(op.f("ix_tracking_hits_email_send_id"), "tracking_hits", ["email_send_id"], unique=False)
    op.create_table(
        "campaign_tallies",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("campaign_id", sa.Uuid(), nullable=False),
        sa.Column(
            "deed",
            sa.Enum(
                "delivered",
                "opened",
                "clicked",
                "followed",
                "machine_opened",
                "machine_clicked",
                "unsubscribed",
                name="deed",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("link", sa.Text(), nullable=False),
        sa.Column("test_group", sa.SmallInteger(), nullable=True),
        sa.Column("hour", sa.Integer(), nullable=True),
        sa.Column("people", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id", "organization_id"],
            ["campaigns.id", "campaigns.organization_id"],
            name=op.f("fk_campaign_tallies_campaign_id_campaigns"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_campaign_tallies_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_campaign_tallies")),
        sa.UniqueConstraint(
            "campaign_id",
            "deed",
            "link",
            "test_group",
            "hour",
            name=op.f("uq_campaign_tallies_campaign_id_deed_link_test_group_hour"),
            postgresql_nulls_not_distinct=True,
        ),
    )
    op.create_table(
        "editor_windows",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("campaign_id", sa.Uuid(), nullable=False),
        sa.Column("window", sa.Uuid(), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("seen_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("set_aside", postgresql.JSONB(), nullable=True),
        sa.ForeignKeyConstraint(
            ["campaign_id", "organization_id"],
            ["campaigns.id", "campaigns.organization_id"],
            name=op.f("fk_editor_windows_campaign_id_campaigns"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_editor_windows_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_editor_windows")),
        sa.UniqueConstraint("campaign_id", "window", name=op.f("uq_editor_windows_campaign_id_window")),
    )
    op.create_table(
        "mail_activity",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("subscriber_id", sa.Uuid(), nullable=False),
        sa.Column("campaign_id", sa.Uuid(), nullable=False),
        sa.Column(
            "deed",
            sa.Enum(
                "delivered",
                "opened",
                "clicked",
                "followed",
                "machine_opened",
                "machine_clicked",
                "unsubscribed",
                name="deed",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=False,
        ),
        sa.Column("link", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id", "organization_id"],
            ["campaigns.id", "campaigns.organization_id"],
            name=op.f("fk_mail_activity_campaign_id_campaigns"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_mail_activity_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["subscriber_id", "organization_id"],
            ["subscribers.id", "subscribers.organization_id"],
            name=op.f("fk_mail_activity_subscriber_id_subscribers"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mail_activity")),
        sa.UniqueConstraint(
            "subscriber_id",
            "campaign_id",
            "deed",
            "link",
            name=op.f("uq_mail_activity_subscriber_id_campaign_id_deed_link"),
        ),
    )
    op.create_index("ix_mail_activity_age", "mail_activity", ["organization_id", "created_at"], unique=False)
    op.create_index(
        "ix_mail_activity_newest", "mail_activity", ["campaign_id", "deed", "created_at", "id"], unique=False
    )
    op.add_column("campaigns", sa.Column("writing", postgresql.JSONB(), nullable=True))
    op.add_column("campaigns", sa.Column("revision", sa.Integer(), server_default="0", nullable=False))
    op.add_column("campaigns", sa.Column("edited_in", sa.Uuid(), nullable=True))
    op.add_column("campaigns", sa.Column("edited_by", sa.Text(), nullable=True))
    op.add_column("campaigns", sa.Column("content_b", postgresql.JSONB(), nullable=True))
    op.add_column("campaigns", sa.Column("test", postgresql.JSONB(), nullable=True))
    op.add_column("campaigns", sa.Column("test_ends_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("campaigns", sa.Column("winner", sa.SmallInteger(), nullable=True))
    op.add_column("campaigns", sa.Column("is_tracked", sa.Boolean(), server_default="false", nullable=False))
    op.add_column("campaigns", sa.Column("utm_source", sa.Text(), server_default="", nullable=False))
    op.add_column("campaigns", sa.Column("utm_medium", sa.Text(), server_default="", nullable=False))
    op.add_column("campaigns", sa.Column("utm_campaign", sa.Text(), server_default="", nullable=False))
    op.add_column("campaigns", sa.Column("scheduled_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("campaigns", sa.Column("scheduled_zone", sa.String(length=64), nullable=True))
    op.add_column("campaigns", sa.Column("schedule_problem", sa.Text(), nullable=True))
    op.create_index(
        "ix_campaigns_scheduled",
        "campaigns",
        ["scheduled_at"],
        unique=False,
        postgresql_where=sa.text("status = 'scheduled'"),
    )
    op.create_index(
        "ix_campaigns_testing",
        "campaigns",
        ["test_ends_at"],
        unique=False,
        postgresql_where=sa.text("test IS NOT NULL AND winner IS NULL"),
    )
    op.add_column("email_sends", sa.Column("test_group", sa.SmallInteger(), nullable=True))
    op.add_column("email_templates", sa.Column("preview_text", sa.Text(), server_default="", nullable=False))
    op.add_column(
        "email_templates",
        sa.Column(
            "layout",
            sa.Enum("card", "letter", "banner", name="layout", native_enum=False, create_constraint=True, length=32),
            server_default="card",
            nullable=False,
        ),
    )
    op.add_column("images", sa.Column("alt", sa.Text(), server_default="", nullable=False))
    op.add_column("mail_contents", sa.Column("preview_text", sa.Text(), server_default="", nullable=False))
    op.add_column(
        "mail_contents",
        sa.Column(
            "layout",
            sa.Enum("card", "letter", "banner", name="layout", native_enum=False, create_constraint=True, length=32),
            server_default="card",
            nullable=False,
        ),
    )
    op.add_column("mail_contents", sa.Column("brand", postgresql.JSONB(), nullable=True))
    op.add_column("organizations", sa.Column("tracking", sa.Boolean(), server_default="false", nullable=False))
    op.add_column("subscribers", sa.Column("is_untracked", sa.Boolean(), server_default="false", nullable=False))


def downgrade() -> None:
    op.drop_column("subscribers", "is_untracked")
    op.drop_column("organizations", "tracking")
    op.drop_column("mail_contents", "brand")
    op.drop_column("mail_contents", "layout")
    op.drop_column("mail_contents", "preview_text")
    op.drop_column("images", "alt")
    op.drop_column("email_templates", "layout")
    op.drop_column("email_templates", "preview_text")
    op.drop_column("email_sends", "test_group")
    op.drop_index(
        "ix_campaigns_testing", table_name="campaigns", postgresql_where=sa.text("test IS NOT NULL AND winner IS NULL")
    )
    op.drop_index("ix_campaigns_scheduled", table_name="campaigns", postgresql_where=sa.text("status = 'scheduled'"))
    op.drop_column("campaigns", "schedule_problem")
    op.drop_column("campaigns", "scheduled_zone")
    op.drop_column("campaigns", "scheduled_at")
    op.drop_column("campaigns", "utm_campaign")
    op.drop_column("campaigns", "utm_medium")
    op.drop_column("campaigns", "utm_source")
    op.drop_column("campaigns", "is_tracked")
    op.drop_column("campaigns", "winner")
    op.drop_column("campaigns", "test_ends_at")
    op.drop_column("campaigns", "test")
    op.drop_column("campaigns", "content_b")
    op.drop_column("campaigns", "edited_by")
    op.drop_column("campaigns", "edited_in")
    op.drop_column("campaigns", "revision")
    op.drop_column("campaigns", "writing")
    op.drop_table("mail_activity")
    op.drop_table("editor_windows")
    op.drop_table("campaign_tallies")
    op.drop_table("tracking_hits")
