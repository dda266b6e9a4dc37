"""The two ways into the database: a `Tenant` sees one organization, and `Platform` crosses them all."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import cache, lru_cache
from typing import Any, TypeVar
from uuid import UUID

import msgspec
from advanced_alchemy.repository import SQLAlchemyAsyncRepository
from sqlalchemy import Result, event, select, text
from sqlalchemy.ext.asyncio import AsyncSession
from sqlalchemy.orm import ORMExecuteState, Session, with_loader_criteria
from sqlalchemy.sql.base import ExecutableOption

from app.core.config.settings import Settings
from app.core.db.database import Database, Transaction
from app.core.errors import NotFound
from app.models.accounts import Organization
from app.models.base import TenantRow

R = TypeVar("R", bound=TenantRow)


class Source(StrEnum):
    DASHBOARD = "dashboard"
    API = "api"
    IMPORT = "import"
    FORM = "form"
    PREFERENCE_CENTER = "preference_center"
    ONE_CLICK = "one_click"
    FEEDBACK = "feedback"
    SEQUENCE = "sequence"
    STRIPE = "stripe"
    COMMAND_LINE = "command_line"
    SYSTEM = "system"

    @property
    def is_readers(self) -> bool:
        return self in (Source.FORM, Source.PREFERENCE_CENTER, Source.ONE_CLICK)


@dataclass(frozen=True)
class Actor:
    """Who is acting and from where, as history and the audit log will record it."""

    source: Source
    name: str | None = None
    user_id: UUID | None = None
    ip_address: str | None = None
    user_agent: str | None = None
    fires_triggers: bool = True
    key_id: UUID | None = None  # The API key that is acting.
    may_undo_opt_outs: bool = True

    def to_json(self) -> dict[str, Any]:
        """For a job, which acts later in the name of whoever started it."""
        return {name: str(value) if isinstance(value, UUID) else value for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any], **changes: Any) -> "Actor":
        return msgspec.convert(stored | changes, cls)


SYSTEM = Actor(Source.SYSTEM)


@dataclass
class Handle:
    transaction: Transaction
    db: AsyncSession
    actor: Actor

    @property
    def settings(self) -> Settings:
        return self.transaction.database.settings

    def across_tenants(self) -> "Platform":
        """In the same transaction."""
        return Platform(self.transaction, self.transaction.session(), self.actor)


@dataclass
class Tenant(Handle):
    """Every ORM statement through `db` is filtered to the organization, and every new row is given to it."""

    organization: Organization

    async def get(self, model: type[R], row_id: UUID, *options: ExecutableOption, lock: bool = False) -> R:
        query = select(model).where(model.id == row_id).options(*options)
        if lock:
            query = query.with_for_update(of=model, key_share=True).execution_options(populate_existing=True)
        if (row := await self.db.scalar(query)) is None:
            raise NotFound
        return row

    async def add(self, row: R) -> R:
        self.db.add(row)
        await self.db.flush()
        return row

    async def lock_organization(self) -> Organization:
        """Reads it afresh. Others who lock it wait until this transaction ends."""
        await self.db.flush()
        await self.db.refresh(self.organization, with_for_update={"key_share": True})
        return self.organization

    def afresh(self) -> AbstractAsyncContextManager["Tenant"]:
        """A new transaction, for after this one was committed early so as not to wait on the network with it."""
        return as_tenant(self.transaction.database, self.organization.id, self.actor)

    def repository(self, model: type[R]) -> SQLAlchemyAsyncRepository[Any]:
        return _repository_for(model)(session=self.db)

    async def sql(self, statement: str, **parameters: Any) -> Result[*tuple[Any, ...]]:
        """For set-based work. Plain SQL is not filtered, so it must name `:org` itself."""
        if ":org" not in statement:
            raise ValueError("A tenant's SQL must be limited with :org.")
        await self.db.flush()
        return await self.db.execute(text(statement), {**parameters, "org": self.organization.id})


class Platform(Handle):
    """Sees every organization. For signing in, for finding a link's tenant, and for sweeps."""

    async def tenant(self, organization: Organization, actor: Actor | None = None) -> Tenant:
        await self.db.flush()
        db = self.transaction.session(_TenantSession, organization_id=organization.id)
        return Tenant(self.transaction, db, actor or self.actor, await db.merge(organization, load=False))


@asynccontextmanager
async def across_tenants(database: Database, actor: Actor = SYSTEM) -> AsyncIterator[Platform]:
    async with database.transaction() as transaction:
        yield Platform(transaction, transaction.session(), actor)


@asynccontextmanager
async def as_tenant(database: Database, organization_id: UUID, actor: Actor = SYSTEM) -> AsyncIterator[Tenant]:
    async with across_tenants(database, actor) as platform:
        if (organization := await platform.db.get(Organization, organization_id)) is None:
            raise NotFound
        yield await platform.tenant(organization)


class _TenantSession(Session):
    pass


@event.listens_for(_TenantSession, "do_orm_execute")
def _filter_to_tenant(state: ORMExecuteState) -> None:
    if state.is_select or state.is_update or state.is_delete:
        state.statement = state.statement.options(*_only_rows_of(state.session.info["organization_id"]))


@lru_cache(maxsize=1024)
def _only_rows_of(own: UUID) -> tuple[ExecutableOption, ...]:
    return (
        with_loader_criteria(TenantRow, lambda row: row.organization_id == own, include_aliases=True),
        with_loader_criteria(Organization, lambda row: row.id == own, include_aliases=True),
    )


@event.listens_for(_TenantSession, "before_flush")
def _give_to_tenant(session: Session, *_: object) -> None:
    for row in session.new:
        if isinstance(row, TenantRow):
            row.organization_id = session.info["organization_id"]


@cache
def _repository_for(model: type[TenantRow]) -> type[SQLAlchemyAsyncRepository[Any]]:
    return type(f"{model.__name__}Repository", (SQLAlchemyAsyncRepository,), {"model_type": model})
