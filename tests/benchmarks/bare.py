"""The load benchmark's yardstick: Litestar with nothing around it, and one query for each request."""

import sys
from contextlib import asynccontextmanager
from uuid import UUID

import asyncpg
import uvicorn
from litestar import Litestar, get
from litestar.params import FromPath
from sqlalchemy import text
from sqlalchemy.ext.asyncio import async_sessionmaker, create_async_engine

URL, PORT = sys.argv[1], int(sys.argv[2])
QUERY = "SELECT email FROM subscribers WHERE id = "
sessions = async_sessionmaker(
    create_async_engine(
        "postgresql+asyncpg://", async_creator=lambda: asyncpg.connect(URL), pool_size=15, max_overflow=0
    )
)


@get("/sqlalchemy/{subscriber_id:uuid}")
async def through_sqlalchemy(subscriber_id: FromPath[UUID]) -> str:
    async with sessions() as session:
        return await session.scalar(text(f"{QUERY} :id"), {"id": subscriber_id})


@get("/asyncpg/{subscriber_id:uuid}")
async def through_asyncpg(subscriber_id: FromPath[UUID]) -> str:
    return await app.state.pool.fetchval(f"{QUERY} $1", subscriber_id)


@asynccontextmanager
async def pooled(app):
    async with asyncpg.create_pool(URL, min_size=15, max_size=15) as app.state.pool:
        yield


app = Litestar([through_sqlalchemy, through_asyncpg], lifespan=[pooled], logging_config=None)
uvicorn.run(app, port=PORT, access_log=False, log_level="warning")
