"""Who made each API key."""

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    op.add_column("api_keys", sa.Column("made_by_id", sa.Uuid(), nullable=True))
    op.create_foreign_key(op.f("fk_api_keys_made_by_id_users"), "api_keys", "users", ["made_by_id"], ["id"])


def downgrade() -> None:
    op.drop_column("api_keys", "made_by_id")
