"""Finding and creating users."""

from sqlalchemy import any_, exists, func, select
from sqlalchemy.dialects.postgresql import insert

from app.models.accounts import User
from app.models.handles import Handle


async def find_by_email(handle: Handle, email: str) -> User | None:
    return await handle.db.scalar(select(User).where(User.email == email, User.deleted_at.is_(None)))


async def list_by_any_spelling(handle: Handle, email: str) -> list[User]:
    """The users with this address, the exact spelling first. An earlier version may have made a second account."""
    spelt = select(User).where(User.email == any_(func.spellings_of(email)), User.deleted_at.is_(None))
    return list(await handle.db.scalars(spelt.order_by(User.email != email)))


async def find_or_create(handle: Handle, email: str, name: str = "") -> User:
    upsert = insert(User).values(email=email, name=name)
    upsert = upsert.on_conflict_do_update(index_elements=[User.email], set_={"email": email})
    return (await handle.db.scalars(upsert.returning(User))).one()


async def has_any(handle: Handle) -> bool:
    return bool(await handle.db.scalar(select(exists().select_from(User))))
