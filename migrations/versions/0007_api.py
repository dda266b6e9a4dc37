"""API keys, sandbox twins, idempotency keys, and campaigns that can be cancelled."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("name", sa.String(length=100), nullable=False),
        sa.Column("key_hash", sa.String(length=64), nullable=False),
        sa.Column("prefix", sa.String(length=16), nullable=False),
        sa.Column("permissions", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("last_used_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_api_keys_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_api_keys")),
        sa.UniqueConstraint("key_hash", name=op.f("uq_api_keys_key_hash")),
    )
    op.create_table(
        "idempotency_keys",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("key", sa.String(length=255), nullable=False),
        sa.Column("fingerprint", sa.String(length=64), nullable=False),
        sa.Column("status_code", sa.Integer(), nullable=True),
        sa.Column("sealed_response", sa.LargeBinary(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_idempotency_keys_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_idempotency_keys")),
        sa.UniqueConstraint("organization_id", "key", name=op.f("uq_idempotency_keys_organization_id_key")),
    )
    op.add_column("campaigns", sa.Column("sent_template_id", sa.Uuid(), nullable=True))
    op.drop_index(
        op.f("ix_campaigns_sending"), table_name="campaigns", postgresql_where="((status)::text = 'sending'::text)"
    )
    op.create_index(
        "ix_campaigns_open",
        "campaigns",
        ["started_at"],
        postgresql_where=sa.text("started_at IS NOT NULL AND sent_at IS NULL"),
    )
    op.add_column("organizations", sa.Column("sandbox_of_id", sa.Uuid(), nullable=True))
    op.create_unique_constraint(op.f("uq_organizations_sandbox_of_id"), "organizations", ["sandbox_of_id"])
    op.create_foreign_key(
        op.f("fk_organizations_sandbox_of_id_organizations"),
        "organizations",
        "organizations",
        ["sandbox_of_id"],
        ["id"],
        ondelete="CASCADE",
    )
    op.execute("UPDATE campaigns SET sent_template_id = template_id WHERE started_at IS NOT NULL")


def downgrade() -> None:
    op.drop_constraint(op.f("uq_organizations_sandbox_of_id"), "organizations")
    op.drop_column("organizations", "sandbox_of_id")
    op.drop_index("ix_campaigns_open")
    op.create_index("ix_campaigns_sending", "campaigns", ["started_at"], postgresql_where=sa.text("status = 'sending'"))
    op.drop_column("campaigns", "sent_template_id")
    op.drop_table("idempotency_keys")
    op.drop_table("api_keys")
