"""Topic opt-outs that outlive their subscriber."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "topic_opt_outs",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("email_hash", sa.LargeBinary(), nullable=False),
        sa.Column("tag_name", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_topic_opt_outs_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_topic_opt_outs")),
        sa.UniqueConstraint(
            "organization_id",
            "email_hash",
            "tag_name",
            name=op.f("uq_topic_opt_outs_organization_id_email_hash_tag_name"),
        ),
    )


def downgrade() -> None:
    op.drop_table("topic_opt_outs")
