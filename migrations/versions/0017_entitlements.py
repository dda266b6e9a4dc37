"""Entitlements, the usage ledger, and the first catalog. Each organization keeps the limits that it has."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.create_table(
        "usage_events",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("metric_name", sa.String(length=32), nullable=False),
        sa.Column("quantity", sa.Integer(), nullable=False),
        sa.Column("origin", sa.String(length=32), nullable=False),
        sa.Column("recorded_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_usage_events_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_usage_events")),
    )
    op.create_index("ix_usage_events_newest", "usage_events", ["organization_id", "recorded_at"], unique=False)
    op.create_table(
        "entitlements",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("plan_id", sa.Uuid(), nullable=False),
        sa.Column(
            "grant_type",
            sa.Enum("trial", "paid", "admin", name="grant_type", native_enum=False, create_constraint=True, length=32),
            nullable=False,
        ),
        sa.Column("granted_by", sa.Text(), nullable=False),
        sa.Column("subscription_id", sa.Uuid(), nullable=True),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_entitlements_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name=op.f("fk_entitlements_plan_id_plans")),
        sa.ForeignKeyConstraint(
            ["subscription_id", "organization_id"],
            ["subscriptions.id", "subscriptions.organization_id"],
            name=op.f("fk_entitlements_subscription_id_subscriptions"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_entitlements")),
        sa.UniqueConstraint("subscription_id", name=op.f("uq_entitlements_subscription_id")),
    )
    op.create_index("ix_entitlements_organization", "entitlements", ["organization_id"], unique=False)
    op.add_column("organizations", sa.Column("stripe_customer_id", sa.Text(), nullable=True))
    op.add_column("organizations", sa.Column("billing_email", sa.String(length=255), server_default="", nullable=False))
    op.add_column("organizations", sa.Column("is_unlimited", sa.Boolean(), server_default="true", nullable=False))
    op.add_column(
        "organizations",
        sa.Column("limit_overrides", postgresql.JSONB(), server_default=sa.text("'{}'::jsonb"), nullable=False),
    )
    op.add_column("organizations", sa.Column("suspension", sa.Text(), nullable=True))
    op.add_column("organizations", sa.Column("deleted_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("organizations", sa.Column("review_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column(
        "organizations",
        sa.Column("usage_warnings", postgresql.JSONB(), server_default=sa.text("'{}'::jsonb"), nullable=False),
    )
    op.add_column(
        "organizations",
        sa.Column(
            "subscription_status",
            sa.Enum(
                "incomplete",
                "trialing",
                "active",
                "past_due",
                "canceled",
                "expired",
                name="subscription_status",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            nullable=True,
        ),
    )
    op.add_column("organizations", sa.Column("stripe_subscription_id", sa.Text(), nullable=True))
    op.add_column("organizations", sa.Column("current_period_end", sa.DateTime(timezone=True), nullable=True))
    op.add_column("organizations", sa.Column("grace_ends_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("organizations", sa.Column("allows_own_domain", sa.Boolean(), server_default="true", nullable=False))
    op.create_index(op.f("ix_organizations_review_at"), "organizations", ["review_at"], unique=False)
    op.create_unique_constraint(op.f("uq_organizations_stripe_customer_id"), "organizations", ["stripe_customer_id"])
    op.create_unique_constraint(
        op.f("uq_organizations_stripe_subscription_id"), "organizations", ["stripe_subscription_id"]
    )
    _write_catalog()
    op.execute("""
        UPDATE organizations
        SET is_unlimited = max_subscribers IS NULL, allows_own_domain = subscription_tier = 'professional'
    """)
    op.execute("""
        INSERT INTO entitlements (organization_id, plan_id, grant_type, granted_by)
        SELECT o.id, p.id, 'admin', 'command_line' FROM organizations o JOIN plans p ON p.tier = o.subscription_tier
        WHERE NOT o.is_unlimited AND o.sandbox_of_id IS NULL
    """)


def _write_catalog() -> None:
    op.execute("""
        INSERT INTO plans (tier, name, description, trial_days, trial_requires_card, is_active, display_order) VALUES
            ('free', 'Free', 'For a small list.', 0, true, true, 1),
            ('starter', 'Starter', 'For a list that is growing.', 14, true, true, 2),
            ('professional', 'Professional', 'For mail under your own name.', 14, true, true, 3)
    """)
    op.execute("""
        INSERT INTO plan_prices (plan_id, interval, amount, list_amount, currency, is_per_seat, is_active)
        SELECT id, every, monthly * paid_months, monthly * months, 'chf', false, true
        FROM plans JOIN (VALUES ('starter', 1900), ('professional', 4900)) price (tier, monthly) USING (tier),
            (VALUES ('month', 1, 1), ('year', 12, 10)) span (every, months, paid_months)
    """)
    op.execute("""
        INSERT INTO plan_features (plan_id, feature_key, value, text, display_order)
        SELECT id, key, value, text, place FROM plans JOIN (VALUES
            ('free', 1, 'max_subscribers', 500, '500 subscribers'),
            ('free', 2, 'max_emails_per_month', 1000, '1,000 mails a month'),
            ('free', 3, 'max_webhook_endpoints', 0, 'No webhook endpoints'),
            ('free', 4, 'allows_own_domain', 0, 'Your own sending domain'),
            ('starter', 1, 'max_subscribers', 5000, '5,000 subscribers'),
            ('starter', 2, 'max_emails_per_month', 10000, '10,000 mails a month'),
            ('starter', 3, 'max_webhook_endpoints', 3, '3 webhook endpoints'),
            ('starter', 4, 'allows_own_domain', 0, 'Your own sending domain'),
            ('professional', 1, 'max_subscribers', 50000, '50,000 subscribers'),
            ('professional', 2, 'max_emails_per_month', 100000, '100,000 mails a month'),
            ('professional', 3, 'max_webhook_endpoints', NULL, 'Unlimited webhook endpoints'),
            ('professional', 4, 'allows_own_domain', 1, 'Your own sending domain')
        ) feature (tier, place, key, value, text) USING (tier)
    """)


def downgrade() -> None:
    op.drop_constraint(op.f("uq_organizations_stripe_subscription_id"), "organizations", type_="unique")
    op.drop_constraint(op.f("uq_organizations_stripe_customer_id"), "organizations", type_="unique")
    op.drop_index(op.f("ix_organizations_review_at"), table_name="organizations")
    op.drop_column("organizations", "allows_own_domain")
    op.drop_column("organizations", "grace_ends_at")
    op.drop_column("organizations", "current_period_end")
    op.drop_column("organizations", "stripe_subscription_id")
    op.drop_column("organizations", "subscription_status")
    op.drop_column("organizations", "usage_warnings")
    op.drop_column("organizations", "review_at")
    op.drop_column("organizations", "deleted_at")
    op.drop_column("organizations", "suspension")
    op.drop_column("organizations", "limit_overrides")
    op.drop_column("organizations", "is_unlimited")
    op.drop_column("organizations", "billing_email")
    op.drop_column("organizations", "stripe_customer_id")
    op.drop_table("entitlements")
    op.drop_table("usage_events")
    op.execute("TRUNCATE plans CASCADE")
