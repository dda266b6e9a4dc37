"""Backup and restore. A backup is a ZIP with each table in COPY's text format, all from one snapshot.

pg_dump is not used, as its output does not load into an older Postgres, and the built-in one is newer than most hosts'.
The schema comes from the migrations, at the version that the backup names.
"""

import os
import tempfile
import zipfile
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

import msgspec

from app.core import clock
from app.core.config import key_file
from app.core.db import migrations
from app.core.db.database import Database
from app.core.errors import Conflict, Misconfigured
from app.core.security.signing import Keys
from app.maintenance import keys

_FORMAT = 1
_MANIFEST = "postwren.json"
# In any version of the schema, Postwren's tables are those whose ids come from `uuid_v7()`.
_TABLES = """
    SELECT relname, array_agg(attname::text ORDER BY attnum) FILTER (WHERE attgenerated = '')
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
    LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
    WHERE relnamespace = to_regnamespace(quote_ident(current_schema())) AND relkind = 'r' AND attnum > 0
      AND NOT attisdropped
    GROUP BY 1 HAVING bool_or(pg_get_expr(adbin, adrelid) = 'uuid_v7()') ORDER BY 1
"""
_FOREIGN_KEYS = """
    SELECT conrelid::regclass::text, quote_ident(conname), pg_get_constraintdef(oid) FROM pg_constraint
    WHERE contype = 'f' AND conrelid = ANY(CAST(CAST($1 AS text[]) AS regclass[]))
"""

Progress = Callable[[str], None]


class Table(msgspec.Struct):
    columns: list[str]
    rows: int


class Manifest(msgspec.Struct):
    format: int
    made_at: datetime
    schema: str
    # The fingerprints of the secret keys without which its secrets cannot be read.
    needs_keys: list[str]
    tables: dict[str, Table]


async def back_up(database: Database, path: Path, *, with_keys: bool, progress: Progress) -> Manifest:
    """Writes a backup. The file appears only when it is whole, and only its owner can read it."""
    async with database.transaction() as transaction:
        await transaction.connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
        driver = await transaction.driver()
        # Before the snapshot is taken, so that a migration is either wholly in it or waits.
        await driver.execute("LOCK alembic_version IN ACCESS SHARE MODE")
        await driver.execute(
            "SET LOCAL statement_timeout = 0; SET LOCAL DateStyle = ISO; SET LOCAL extra_float_digits = 3"
        )
        schema = await driver.fetchval("SELECT version_num FROM alembic_version")
        needed = [row[0] for row in await driver.fetch("SELECT fingerprint FROM used_keys WHERE NOT is_retired")]
        manifest = Manifest(_FORMAT, clock.now(), schema, needed, {})
        with _create_archive(path) as archive:
            for name, columns in await driver.fetch(_TABLES):
                progress(name)
                with archive.open(f"tables/{name}.tsv", "w", force_zip64=True) as file:
                    copied = await driver.copy_from_table(name, columns=columns, output=cast(BinaryIO, file))
                manifest.tables[name] = Table(columns, int(copied.split()[1]))
            if with_keys:
                archive.writestr(key_file.NAME, key_file.serialise(database.settings.keys))
            archive.writestr(_MANIFEST, msgspec.json.format(msgspec.json.encode(manifest)))
    return manifest


async def restore(database: Database, path: Path, progress: Progress) -> Manifest:
    """Loads a backup in one transaction, so that a failure leaves the database as it was."""
    with _open_archive(path) as (archive, manifest):
        migrations.require_known(manifest.schema, "This backup")
        adopted_keys = _find_keys_to_adopt(database, archive, manifest)
        async with migrations.changing_schema(database) as connection:
            driver: Any = (await connection.get_raw_connection()).driver_connection
            await driver.execute("SET LOCAL statement_timeout = 0")
            if await migrations.read_version(connection):
                await _require_unused(driver)
                await migrations.migrate_to(connection, "base")
            await migrations.migrate_to(connection, manifest.schema)
            await _load(driver, archive, manifest, progress)
            await migrations.migrate_to(connection, "head")
            await driver.execute("DELETE FROM worker_heartbeats")
            if adopted_keys:
                key_file.adopt(database.settings.data_dir, adopted_keys)
    return manifest


def _find_keys_to_adopt(database: Database, archive: zipfile.ZipFile, manifest: Manifest) -> Keys | None:
    """Returns the backup's secret keys if this installation adopts them, and otherwise checks that it has them."""
    settings, has_keys = database.settings, key_file.NAME in archive.namelist()
    if has_keys and settings.keeps_keys:
        return key_file.parse(archive.read(key_file.NAME).decode())
    if not set(manifest.needs_keys) <= {each.fingerprint for each in settings.keys.each()}:
        where = f" It is in the backup: unzip -p {archive.filename} {key_file.NAME}" if has_keys else ""
        raise Misconfigured(
            f"This backup was made under another secret key. {keys.explain_how_to_supply(settings)}{where}"
        )
    return None


async def _require_unused(driver: Any) -> None:
    await driver.execute("LOCK users, organizations")
    if await driver.fetchval("SELECT EXISTS (SELECT FROM users) OR EXISTS (SELECT FROM organizations)"):
        raise Conflict("This database already has data, and nothing was changed. Restore into an empty one.")
    others = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name LIKE 'postwren %'"
    if await driver.fetchval(f"SELECT EXISTS ({others} AND application_name <> current_setting('application_name'))"):
        raise Conflict("Postwren is running on this database, and nothing was changed. Stop it, restore, and start it.")


async def _load(driver: Any, archive: zipfile.ZipFile, manifest: Manifest, progress: Progress) -> None:
    """Copies the tables in. Foreign keys are checked at the end, which is quicker and allows cycles."""
    names = [row[0] for row in await driver.fetch(_TABLES)]
    if set(names) != manifest.tables.keys():
        raise zipfile.BadZipFile
    links = await driver.fetch(_FOREIGN_KEYS, names)
    await driver.execute("".join(f"ALTER TABLE {table} DROP CONSTRAINT {name};" for table, name, _ in links))
    await driver.execute(f"TRUNCATE {', '.join(names)}")
    for name, table in manifest.tables.items():
        progress(name)
        with archive.open(f"tables/{name}.tsv") as file:
            copied = await driver.copy_to_table(name, columns=table.columns, source=_chunks(file))
        if copied != f"COPY {table.rows}":
            raise zipfile.BadZipFile
    progress("checking")
    await driver.execute("".join(f"ALTER TABLE {table} ADD CONSTRAINT {name} {rule};" for table, name, rule in links))
    await driver.execute(f"ANALYZE {', '.join(names)}")


async def _chunks(file: IO[bytes]) -> AsyncIterator[bytes]:
    while chunk := file.read(1 << 20):
        yield chunk


@contextmanager
def _create_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    if path.exists() and not _is_backup(path):
        raise Conflict(f"{path} exists and is no backup, so it is not replaced.")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".postwren-") as folder:
            draft = Path(folder) / path.name
            draft.touch(0o600)
            with draft.open("wb") as file:
                with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                    yield archive
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except ConnectionError:
        raise
    except OSError as error:
        raise Conflict(f"{path} could not be written: {error.strerror}.") from None


def _is_backup(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return path.is_file() and not path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return _MANIFEST in archive.namelist()


@contextmanager
def _open_archive(path: Path) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    try:
        with zipfile.ZipFile(path) as archive:
            content = msgspec.json.decode(archive.read(_MANIFEST), type=dict[str, Any])
            if content["format"] != _FORMAT:
                raise Conflict("This backup is from a newer version of Postwren. Upgrade Postwren first.")
            if archive.testzip():
                raise zipfile.BadZipFile
            yield archive, msgspec.convert(content, Manifest)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, msgspec.DecodeError):
        raise Conflict(f"{path} is damaged, or is no Postwren backup. Nothing was changed.") from None
