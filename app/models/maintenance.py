"""The installation's own state: workers' heartbeats, periodic jobs, metrics and the keys that it has used."""

from datetime import datetime

from sqlalchemy import BigInteger, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base, Created


class Heartbeat(Base):
    __tablename__ = "worker_heartbeats"

    seen_at: Mapped[datetime]


class PeriodicJob(Base):
    __tablename__ = "periodic_jobs"

    name: Mapped[str] = mapped_column(unique=True)
    due_at: Mapped[datetime]


class MetricTotal(Base):
    __tablename__ = "metric_totals"
    __table_args__ = (UniqueConstraint("metric", "outcome"),)

    metric: Mapped[str]
    outcome: Mapped[str]
    value: Mapped[int] = mapped_column(BigInteger)


class UsedKey(Created, Base):
    """A secret key that this data was signed and encrypted with."""

    __tablename__ = "used_keys"

    fingerprint: Mapped[str] = mapped_column(unique=True)
    # Whether everything stored has since been encrypted under another.
    is_retired: Mapped[bool]
