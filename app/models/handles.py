"""The two ways into the database: a `Tenant` sees one organization, and `Platform` crosses them all."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import cache, lru_cache
from typing import Any, NoReturn, TypeVar
from uuid import UUID

import msgspec
from advanced_alchemy.repository import SQLAlchemyAsyncRepository
from sqlalchemy import ColumnElement, Executable, Result, Select, Uuid, bindparam, cast, event, func, select, text
from sqlalchemy.ext.asyncio import AsyncSession
from sqlalchemy.orm import ORMExecuteState, Session, with_loader_criteria
from sqlalchemy.sql.base import ExecutableOption

from app.core.config.settings import Settings
from app.core.db.database import Database, Transaction
from app.core.errors import NotFound
from app.models.accounts import Organization
from app.models.base import Base, TenantRow
from app.models.isolation import CHECK_FOR, UnscopedStatement

R = TypeVar("R", bound=TenantRow)

# Stands for the tenant's id in a statement, which can so be built once and reused. A `Tenant` fills it in, and on any
# other connection it is the parameter `org`. The cast stops the ORM evaluating it in Python, where it has no value.
ORGANIZATION_ID = cast(bindparam("org", type_=Uuid), Uuid)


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
        """Whether the reader did it themselves."""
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
        """The stored form, for a job that acts later in the name of whoever started it."""
        return {name: str(value) if isinstance(value, UUID) else value for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any], **changes: Any) -> "Actor":
        return msgspec.convert(stored | changes, cls)


SYSTEM = Actor(Source.SYSTEM)


@dataclass
class Handle:
    """What `Tenant` and `Platform` share: a transaction, a session on it, and who is acting."""

    transaction: Transaction
    db: AsyncSession
    actor: Actor

    @property
    def settings(self) -> Settings:
        return self.transaction.database.settings

    async def lock(self, name: str) -> None:
        """Waits for the advisory lock of this name, and holds it until the transaction ends."""
        await self.db.execute(select(func.pg_advisory_xact_lock(func.hashtext(name))))

    async def try_lock(self, name: str) -> bool:
        """Like `lock`, but returns False at once if another transaction holds it."""
        return bool(await self.db.scalar(select(func.pg_try_advisory_xact_lock(func.hashtext(name)))))

    def across_tenants(self) -> "Platform":
        """A handle on all organizations, in the same transaction."""
        return Platform(self.transaction, self.transaction.session(), self.actor)


@dataclass
class Tenant(Handle):
    """One organization's view of the database.

    `db` adds the organization's filter to the models in a statement, gives it every new row, and refuses a statement
    that could still reach another's rows. `isolation.py` has the rule.
    """

    organization: Organization

    async def get(self, model: type[R], row_id: UUID, *options: ExecutableOption, lock: bool = False) -> R:
        query = _select_by_id(model, lock)
        row: R | None = await self.db.scalar(query.options(*options) if options else query, {"row_id": row_id})
        if row is None:
            raise NotFound
        return row

    async def find(self, model: type[R], *where: ColumnElement[bool], **equal: Any) -> R | None:
        """The one row that matches, if any."""
        return await self.repository(model).get_one_or_none(*where, **equal)

    async def list_rows(self, model: type[R], *where: ColumnElement[bool], order_by: Any = (), **equal: Any) -> list[R]:
        """The rows that match. `order_by` is a column or a tuple of them."""
        query: Any = select(model).order_by(*order_by if isinstance(order_by, tuple) else [order_by])
        return list(await self.repository(model).get_many(*where, statement=query, **equal))

    async def count(self, model: type[R], *where: ColumnElement[bool], **equal: Any) -> int:
        return await self.repository(model).count(*where, **equal)

    async def exists(self, model: type[R], *where: ColumnElement[bool], **equal: Any) -> bool:
        """Whether a row matches. This stops at the first, while the repository's `exists` counts them all."""
        return bool(await self.db.scalar(select(select(model.id).filter_by(**equal).where(*where).exists())))

    async def add(self, row: R) -> R:
        self.db.add(row)
        await self.db.flush()
        return row

    async def lock_organization(self) -> Organization:
        """Locks the organization and reads it again. Others who lock it wait until this transaction ends."""
        await self.db.flush()
        await self.db.refresh(self.organization, with_for_update={"key_share": True})
        return self.organization

    def dashboard_url(self, path: str) -> str:
        return f"{self.settings.base_url}/o/{self.organization.slug}/{path}"

    def afresh(self) -> AbstractAsyncContextManager["Tenant"]:
        """The same tenant in a new transaction, for going on after this one was committed early."""
        return as_tenant(self.transaction.database, self.organization.id, self.actor)

    def repository(self, model: type[R]) -> SQLAlchemyAsyncRepository[Any]:
        return _repository_for(model)(session=self.db, wrap_exceptions=False)

    async def execute(self, statement: Executable, /, **parameters: Any) -> Result[*tuple[Any, ...]]:
        """Runs a statement that names `ORGANIZATION_ID` itself. It is checked, but no filter is added.

        This is the quick way for a statement that is built once, as adding a filter makes a new one each time.
        """
        return await self.db.execute(statement, parameters, execution_options={"as_written": True})

    async def sql(self, statement: str, /, **parameters: Any) -> Result[*tuple[Any, ...]]:
        """Runs plain SQL, which must limit itself with `organization_id = :org`."""
        return await self.execute(text(statement), **parameters)


class Platform(Handle):
    """Sees every organization. For signing in, for finding a link's tenant, and for sweeps."""

    async def tenant(self, organization: Organization) -> Tenant:
        await self.db.flush()
        db = self.transaction.session(_TenantSession, organization_id=organization.id)
        return Tenant(self.transaction, db, self.actor, await db.merge(organization, load=False))

    async def get_tenant(self, organization_id: UUID) -> Tenant:
        """The tenant that a row names as its owner, and which therefore exists."""
        return await self.tenant(await self.db.get_one(Organization, organization_id))


@asynccontextmanager
async def across_tenants(database: Database, actor: Actor = SYSTEM) -> AsyncIterator[Platform]:
    async with database.transaction() as transaction:
        yield Platform(transaction, transaction.session(), actor)


@asynccontextmanager
async def as_tenant(database: Database, organization_id: UUID, actor: Actor = SYSTEM) -> AsyncIterator[Tenant]:
    async with across_tenants(database, actor) as platform:
        organization = await platform.db.scalar(_select_by_id(Organization, False), {"row_id": organization_id})
        if organization is None:
            raise NotFound
        yield await platform.tenant(organization)


class _TenantSession(Session):
    def connection(self, *_: Any, **__: Any) -> NoReturn:
        raise UnscopedStatement("Nothing checks a statement on a plain connection. Use `tenant.execute`.")


@event.listens_for(_TenantSession, "do_orm_execute")
def _filter_to_tenant(state: ORMExecuteState) -> None:
    if state.is_column_load:  # It reads more of a row that the session already holds.
        return
    own, is_as_written = state.session.info["organization_id"], state.execution_options.get("as_written")
    if not is_as_written:
        state.statement = state.statement.options(*_only_rows_of(own))
    if isinstance(state.parameters, Sequence):  # The ORM's bulk UPDATE passes on only the statement's own options.
        state.statement = state.statement.execution_options(**{CHECK_FOR: own})
        return
    if state.is_insert and (is_as_written or not state.parameters):
        state.update_execution_options(dml_strategy="orm")  # Or it would take the parameters for a row to insert.
    state.parameters = dict(state.parameters or {}, org=own)
    state.update_execution_options(**{CHECK_FOR: own})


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
def _select_by_id(model: type[Base], lock: bool) -> Select[Any]:
    """Built once for each model, which takes longer than running it does."""
    query = select(model).where(model.id == bindparam("row_id"))
    return query.with_for_update(of=model, key_share=True).execution_options(populate_existing=True) if lock else query


@cache
def _repository_for(model: type[TenantRow]) -> type[SQLAlchemyAsyncRepository[Any]]:
    return type(f"{model.__name__}Repository", (SQLAlchemyAsyncRepository,), {"model_type": model})
