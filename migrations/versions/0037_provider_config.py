"""An organization's provider as a kind and one configuration, and the provider for which a batch was stored.

Migrations never decrypt, so the old columns go into an envelope, which `app/providers/stored.py` reads and rewrites.
"""

import sqlalchemy as sa
from alembic import op

from app.core.errors import Conflict

revision = "0037"
down_revision = "0036"

_PLAIN = {
    "host": (sa.String(253), "''"),
    "port": (sa.Integer(), "587"),
    "implicit_tls": (sa.Boolean(), "false"),
    "username": (sa.String(255), "''"),
    "ses_topic_arn": (sa.Text(), "''"),
}
_SEALED = ("secret", "webhook_secret")
_SECRET_NAME = "CASE kind WHEN 'smtp' THEN 'password' ELSE 'api_key' END"


def upgrade() -> None:
    op.add_column("mail_providers", sa.Column("config", sa.LargeBinary()))
    op.execute(f"""
        UPDATE mail_providers SET config = convert_to(jsonb_build_object(
            'plain', CASE kind
                WHEN 'smtp' THEN jsonb_build_object({", ".join(f"'{name}', {name}" for name in _PLAIN)})
                ELSE jsonb_build_object('mirrors_contacts', mirrors_contacts)
            END,
            'sealed', jsonb_strip_nulls(jsonb_build_object(
                {_SECRET_NAME}, convert_from(secret, 'UTF8'), 'webhook_secret', convert_from(webhook_secret, 'UTF8')
            ))
        )::text, 'UTF8')
    """)
    op.alter_column("mail_providers", "config", nullable=False)
    op.drop_constraint(op.f("ck_mail_providers_kind"), "mail_providers")
    for name in (*_PLAIN, *_SEALED):
        op.drop_column("mail_providers", name)

    op.add_column("provider_batches", sa.Column("kind", sa.String(32), server_default="resend", nullable=False))
    op.alter_column("provider_batches", "kind", server_default=None)


def downgrade() -> None:
    _refuse_what_cannot_go_back()
    op.drop_column("provider_batches", "kind")

    for name, (kind, _) in _PLAIN.items():
        op.add_column("mail_providers", sa.Column(name, kind))
    for name in _SEALED:
        op.add_column("mail_providers", sa.Column(name, sa.LargeBinary()))
    plain = (
        f"{name} = coalesce(CAST(envelope -> 'plain' ->> '{name}' AS {kind}), {default})"
        for name, (kind, default) in _PLAIN.items()
    )
    op.execute(f"""
        UPDATE mail_providers p SET {", ".join(plain)},
            secret = convert_to(envelope -> 'sealed' ->> ({_SECRET_NAME}), 'UTF8'),
            webhook_secret = convert_to(envelope -> 'sealed' ->> 'webhook_secret', 'UTF8')
        FROM (SELECT id, convert_from(config, 'UTF8')::jsonb AS envelope FROM mail_providers) e WHERE e.id = p.id
    """)
    for name in _PLAIN:
        op.alter_column("mail_providers", name, nullable=False)
    op.drop_column("mail_providers", "config")
    op.create_check_constraint(op.f("ck_mail_providers_kind"), "mail_providers", "kind IN ('smtp', 'resend')")


def _refuse_what_cannot_go_back() -> None:
    connection = op.get_bind()
    unknown = """
        SELECT kind FROM mail_providers WHERE kind NOT IN ('smtp', 'resend')
        UNION SELECT kind FROM provider_batches WHERE kind <> 'resend'
    """
    if kinds := connection.scalars(sa.text(unknown)).all():
        raise Conflict(
            f"Earlier versions do not know the mail provider {', '.join(kinds)}, and nothing was changed. "
            "Let its waiting mail go, and have each organization that uses it choose another."
        )
    if connection.scalar(sa.text("SELECT count(*) FROM mail_providers WHERE get_byte(config, 0) <> ascii('{')")):
        raise Conflict(
            "An organization's mail provider is encrypted as a whole, and nothing was changed. "
            "Go down with `postwren migrate --to`, under the secret key that this data was made with."
        )
