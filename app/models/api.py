"""API keys, and the responses that are stored under idempotency keys."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import DateTime, ForeignKey, String, UniqueConstraint
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from app.core import clock
from app.models.base import Created, TenantRow, organization_index, sealed
from app.models.person import PersonalData

LIVE_PREFIX, TEST_PREFIX = "pw_live_", "pw_test_"


class ApiKey(Created, TenantRow):
    """A key to the API. A test key belongs to the organization's sandbox."""

    __tablename__ = "api_keys"
    __table_args__ = (organization_index(),)

    name: Mapped[str] = mapped_column(String(100))
    key_hash: Mapped[str] = mapped_column(String(64), unique=True)
    prefix: Mapped[str] = mapped_column(String(16))
    permissions: Mapped[list[str]]
    # The member who made it, or who made the key that did. It holds no more than they do.
    made_by_id: Mapped[UUID | None] = mapped_column(ForeignKey("users.id"))
    # The key that made it, if one did. It is no foreign key, as a live key can make one in the sandbox.
    made_by_key_id: Mapped[UUID | None]
    last_used_at: Mapped[datetime | None]
    expires_at: Mapped[datetime | None]
    revoked_at: Mapped[datetime | None]
    may_undo_opt_outs: Mapped[bool] = mapped_column(server_default="true")
    undone_opt_outs: Mapped[int] = mapped_column(server_default="0")
    # The times of the last few, oldest first: enough to tell when a day has had too many.
    last_undone_at: Mapped[list[datetime]] = mapped_column(ARRAY(DateTime(timezone=True)), server_default="{}")
    owners_told_at: Mapped[datetime | None]

    @property
    def label(self) -> str:
        return f"“{self.name}” ({self.prefix}…)"

    @property
    def is_test(self) -> bool:
        return self.prefix.startswith(TEST_PREFIX)

    @property
    def is_expired(self) -> bool:
        return self.expires_at is not None and self.expires_at <= clock.now()


class IdempotencyKey(Created, TenantRow):
    __tablename__ = "idempotency_keys"
    __table_args__ = (UniqueConstraint("organization_id", "key"),)

    key: Mapped[str] = mapped_column(String(255))
    fingerprint: Mapped[str] = mapped_column(String(64))
    status_code: Mapped[int | None]
    # Encrypted, as an answer may hold a new secret.
    sealed_response: Mapped[bytes | None] = sealed()

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            export="It is an encrypted copy of an answer of the API.",
            erase="`accounts.idempotency.purge_mentions` empties it, as SQL cannot read it.",
        )
