"""The record of consent: history, proof, and the opt-outs that outlive a subscriber."""

from datetime import datetime
from enum import StrEnum
from uuid import UUID

from sqlalchemy import Index, String, Text, UniqueConstraint, Uuid, any_, case, func, select, update
from sqlalchemy.dialects.postgresql import ARRAY, INET
from sqlalchemy.orm import Mapped, mapped_column

from app.core import clock
from app.models import person
from app.models.audience import Status, StatusList
from app.models.base import Created, TenantRow, choice, link, organization_index
from app.models.person import Export, PersonalData

# The evidence of a suppression that an earlier holder of the address left.
LEFT_EARLIER = "Left before being removed or renamed."


class Eraser(StrEnum):
    READER = "reader"
    TEAM = "team"


class Action(StrEnum):
    SUBSCRIBE = "subscribe"
    UNSUBSCRIBE = "unsubscribe"


class HistoryEntry(TenantRow):
    """One change of consent. A database trigger refuses updates."""

    __tablename__ = "subscription_history"
    __table_args__ = (link("subscriber_id", "subscribers"), organization_index("subscriber_id"))

    subscriber_id: Mapped[UUID] = mapped_column(index=True)
    # No foreign key, and the name is copied: the entry outlives its tag. No tag means the whole list.
    tag_id: Mapped[UUID | None]
    tag_name: Mapped[str | None] = mapped_column(String(100))
    action: Mapped[Action] = mapped_column(choice(Action, "action"))
    # The reason that was added. Or, if one was `lifted`, the status after that.
    status: Mapped[Status | None] = mapped_column(choice(Status, "status"))
    lifted: Mapped[Status | None] = mapped_column(choice(Status, "lifted"))
    source: Mapped[str] = mapped_column(String(32))
    actor: Mapped[str | None]
    ip_address: Mapped[str | None] = mapped_column(INET)
    user_agent: Mapped[str | None]
    changed_at: Mapped[datetime] = mapped_column(default=clock.now, server_default=func.clock_timestamp())

    @classmethod
    def personal_data(cls) -> PersonalData:
        changes = select(
            cls.action, cls.status, cls.lifted, cls.tag_name, cls.source, cls.ip_address, cls.user_agent, cls.changed_at
        )
        return PersonalData(
            rows=person.has_id(cls.subscriber_id),
            export=Export("subscription_history", changes.order_by(cls.changed_at)),
            erase=person.CASCADE,
        )


class ConsentRecord(TenantRow):
    """Proof that someone asked for mail. An imported one has only what the other product kept."""

    __tablename__ = "consent_records"
    __table_args__ = (link("subscriber_id", "subscribers"), organization_index("subscriber_id"))

    subscriber_id: Mapped[UUID] = mapped_column(index=True)
    channel: Mapped[str] = mapped_column(String(32))
    wording: Mapped[str] = mapped_column(server_default="")
    wording_version: Mapped[int | None]
    consented_at: Mapped[datetime | None]
    ip_address: Mapped[str | None] = mapped_column(INET)
    confirmed_at: Mapped[datetime | None]
    confirmed_ip_address: Mapped[str | None] = mapped_column(INET)

    @classmethod
    def personal_data(cls) -> PersonalData:
        records = select(cls.channel, cls.wording, cls.wording_version, cls.consented_at, cls.ip_address)
        records = records.add_columns(cls.confirmed_at, cls.confirmed_ip_address)
        return PersonalData(
            rows=person.has_id(cls.subscriber_id),
            export=Export("consent_records", records.order_by(cls.id)),
            erase=person.CASCADE,
        )


class Suppression(Created, TenantRow):
    """An address that must get no marketing mail, whether or not a subscriber has it."""

    __tablename__ = "email_suppressions"
    __table_args__ = (
        UniqueConstraint("organization_id", "email_hash"),
        Index("ix_email_suppressions_newest", "organization_id", "created_at", "id"),
    )

    email: Mapped[str] = mapped_column(String(255))  # Empty after an erasure.
    email_hash: Mapped[bytes]
    reason: Mapped[Status] = mapped_column(choice(Status, "reason"))
    reasons_beneath: Mapped[list[Status]] = mapped_column(StatusList, server_default="{}")
    evidence: Mapped[str]
    erased_by: Mapped[Eraser | None] = mapped_column(choice(Eraser, "erased_by"))

    @property
    def reasons(self) -> list[Status]:
        return [self.reason, *self.reasons_beneath]

    @classmethod
    def personal_data(cls) -> PersonalData:
        made_while_theirs = person.had_address(cls.email, cls.created_at)
        # An entry from before they had the address holds for them too, but its evidence is about someone else.
        applies = person.has_hash(cls.email_hash) & ((cls.email == any_(person.PRESENT_ADDRESSES)) | made_while_theirs)
        evidence = case((made_while_theirs, cls.evidence), else_="").label("evidence")
        entries = select(cls.email, cls.reason, cls.reasons_beneath, evidence, cls.created_at)
        return PersonalData(
            rows=made_while_theirs,
            export=Export("suppressions", entries, rows=applies),
            # `privacy.erasure` has emptied those that are still theirs. What is left is at an address that passed on.
            erase=update(cls).values(evidence=LEFT_EARLIER),
        )


class TopicOptOut(Created, TenantRow):
    """A topic that the reader at an address has left."""

    __tablename__ = "topic_opt_outs"
    __table_args__ = (
        link("subscriber_id", "subscribers", outlives=True),
        UniqueConstraint("organization_id", "email_hash", "tag_name"),
        Index("ix_topic_opt_outs_plain_names", "plain_names", postgresql_using="gin"),
    )

    email_hash: Mapped[bytes]
    tag_name: Mapped[str]  # In lower case.
    # Every name and display name that the topic has had, and the tags that share one but are a choice of their own.
    plain_names: Mapped[list[str]] = mapped_column(ARRAY(Text), server_default="{}")
    spared_tag_ids: Mapped[list[UUID]] = mapped_column(ARRAY(Uuid), server_default="{}")
    subscriber_id: Mapped[UUID | None] = mapped_column(index=True)  # Whoever has the address now.

    @classmethod
    def personal_data(cls) -> PersonalData:
        topics = select(cls.tag_name, func.min(cls.created_at).label("left_at")).group_by(cls.tag_name)
        return PersonalData(
            rows=person.has_hash(cls.email_hash),
            export=Export("left_topics", topics),
            erase="It has only a keyed hash, and must hold if the address comes back.",
        )


class KeptChoices(Created, TenantRow):
    """The pause and the refusal of tracking of an address that no subscriber has at present."""

    __tablename__ = "kept_choices"
    __table_args__ = (UniqueConstraint("organization_id", "email_hash"),)

    email_hash: Mapped[bytes]
    paused_until: Mapped[datetime | None]
    is_untracked: Mapped[bool]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=person.has_hash(cls.email_hash),
            export=Export("kept_choices", select(cls.paused_until, cls.is_untracked, cls.created_at)),
            erase="It has only a keyed hash, and must hold if the address comes back.",
        )
