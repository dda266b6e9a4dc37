"""Transactional templates, and the columns of mail outside campaigns."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0008"
down_revision = "0007"

SHARE_CONTENTS = """
    WITH kept AS (
        INSERT INTO mail_contents (id, organization_id, fingerprint, subject, body, format)
        SELECT id, organization_id, id, content ->> 'subject', content ->> 'body', content ->> 'format'
        FROM email_sends WHERE content IS NOT NULL
    )
    UPDATE email_sends SET content_id = id, origin = 'test' WHERE content IS NOT NULL
"""
COPY_CONTENTS_BACK = """
    UPDATE email_sends e SET content = jsonb_build_object('subject', c.subject, 'body', c.body, 'format', c.format)
    FROM mail_contents c WHERE c.id = e.content_id
"""


def upgrade() -> None:
    op.create_table(
        "mail_contents",
        sa.Column("id", sa.Uuid(), server_default=sa.text("uuid_v7()"), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("fingerprint", sa.String(length=64), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column(
            "format",
            sa.Enum("markdown", "mjml", "html", name="format", native_enum=False, create_constraint=True, length=32),
            nullable=False,
        ),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_mail_contents_organization_id_organizations"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_mail_contents")),
        sa.UniqueConstraint(
            "organization_id", "fingerprint", name=op.f("uq_mail_contents_organization_id_fingerprint")
        ),
        sa.UniqueConstraint("organization_id", "id", name=op.f("uq_mail_contents_organization_id_id")),
    )
    op.add_column(
        "email_sends",
        sa.Column(
            "origin",
            sa.Enum(
                "campaign",
                "trigger",
                "sequence",
                "api",
                "test",
                "notice",
                "reader",
                name="origin",
                native_enum=False,
                create_constraint=True,
                length=32,
            ),
            server_default="campaign",
            nullable=False,
        ),
    )
    op.add_column("email_sends", sa.Column("is_transactional", sa.Boolean(), server_default="false", nullable=False))
    op.add_column("email_sends", sa.Column("content_id", sa.Uuid(), nullable=True))
    op.add_column("email_sends", sa.Column("template_slug", sa.String(length=100), nullable=True))
    op.add_column("email_sends", sa.Column("subject", sa.Text(), nullable=True))
    op.add_column(
        "email_sends", sa.Column("variables", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True)
    )
    op.add_column("email_sends", sa.Column("once_key", sa.Text(), nullable=True))
    op.add_column("email_sends", sa.Column("request_fingerprint", sa.String(length=64), nullable=True))
    op.create_index("ix_email_sends_newest", "email_sends", ["organization_id", "created_at", "id"])
    op.create_index(
        "ix_email_sends_single_due",
        "email_sends",
        ["organization_id", "origin", "due_at"],
        postgresql_where=sa.text("status = 'queued' AND campaign_id IS NULL"),
    )
    op.create_index(
        "ix_email_sends_single_to",
        "email_sends",
        ["organization_id", "to_address"],
        postgresql_where=sa.text("campaign_id IS NULL"),
    )
    op.create_index(
        "uq_email_sends_once_key",
        "email_sends",
        ["organization_id", "once_key"],
        unique=True,
        postgresql_where=sa.text("once_key IS NOT NULL"),
    )
    op.create_foreign_key(
        op.f("fk_email_sends_content_id_mail_contents"),
        "email_sends",
        "mail_contents",
        ["content_id", "organization_id"],
        ["id", "organization_id"],
        ondelete="CASCADE",
    )
    op.execute(SHARE_CONTENTS)
    op.drop_column("email_sends", "content")
    op.add_column(
        "email_templates",
        sa.Column(
            "category",
            sa.Enum(
                "marketing", "transactional", name="category", native_enum=False, create_constraint=True, length=32
            ),
            server_default="marketing",
            nullable=False,
        ),
    )
    op.add_column(
        "email_templates",
        sa.Column("variables_schema", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
    )
    op.add_column("email_templates", sa.Column("is_active", sa.Boolean(), server_default="true", nullable=False))
    op.add_column("email_templates", sa.Column("compiled_html", sa.Text(), nullable=True))


def downgrade() -> None:
    op.drop_column("email_templates", "compiled_html")
    op.drop_column("email_templates", "is_active")
    op.drop_column("email_templates", "variables_schema")
    op.drop_column("email_templates", "category")
    op.add_column("email_sends", sa.Column("content", postgresql.JSONB()))
    op.execute(COPY_CONTENTS_BACK)
    op.drop_index("uq_email_sends_once_key")
    op.drop_index("ix_email_sends_single_to")
    op.drop_index("ix_email_sends_single_due")
    op.drop_index("ix_email_sends_newest")
    op.drop_column("email_sends", "request_fingerprint")
    op.drop_column("email_sends", "once_key")
    op.drop_column("email_sends", "variables")
    op.drop_column("email_sends", "subject")
    op.drop_column("email_sends", "template_slug")
    op.drop_column("email_sends", "content_id")
    op.drop_column("email_sends", "is_transactional")
    op.drop_column("email_sends", "origin")
    op.drop_table("mail_contents")
