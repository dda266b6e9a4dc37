"""Ids that are made within one millisecond sort in the order of their making, as Postgres 18's own do.

Events are delivered in the order of their ids, and one request can write several in a millisecond.
"""

from alembic import op

revision = "0038"
down_revision = "0037"

# The 12 bits after the version digit hold the fraction of the millisecond (RFC 9562, section 6.2, method 3).
ORDERED = """
    overlay(
        lpad(to_hex(floor(extract(epoch FROM clock_timestamp()) * 4096000)::bigint), 15, '0') PLACING '7' FROM 13 FOR 0
    ) || substr(gen_random_uuid()::text, 19)
"""
_BY_MILLISECOND = """
    lpad(to_hex(floor(extract(epoch FROM clock_timestamp()) * 1000)::bigint), 12, '0')
    || '7' || substr(gen_random_uuid()::text, 16)
"""


def upgrade() -> None:
    _define(ORDERED)


def downgrade() -> None:
    _define(_BY_MILLISECOND)


def _define(digits: str) -> None:
    if op.get_bind().dialect.server_version_info < (18,):
        op.execute(f"""
            CREATE OR REPLACE FUNCTION uuid_v7() RETURNS uuid LANGUAGE sql VOLATILE PARALLEL SAFE
            RETURN CAST({digits} AS uuid)
        """)
