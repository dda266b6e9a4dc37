"""The secret keys that Postwren keeps itself, in the data folder: one on each line, the current one first."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from app.core.errors import Misconfigured
from app.core.security.signing import Keys

NAME = "secret-key"


def new_key() -> str:
    return secrets.token_urlsafe(48)


def read(folder: Path) -> Keys:
    """Reads the keys, and makes the first one if there is none."""
    path = folder / NAME
    try:
        if not path.exists():
            # Linked into place whole, so two first starts agree on one key.
            with _draft(folder, Keys(new_key())) as draft, suppress(FileExistsError):
                os.link(draft, path)
        return parse(path.read_text())
    except OSError as error:
        raise Misconfigured(f"POSTWREN_DATA_DIR must be a writable folder: {folder}: {error.strerror}.") from None


def replace(folder: Path, keys: Keys) -> None:
    with _draft(folder, keys) as draft:
        draft.replace(folder / NAME)


def adopt(folder: Path, given: Keys) -> None:
    """Takes on a backup's keys. Later keys of the same installation stay, as mail was sent under them since."""
    present = read(folder)
    ours, theirs = [present.current, *present.old], [given.current, *given.old]
    if set(ours).isdisjoint(theirs):
        (folder / NAME).rename(folder / f"{NAME}.before-restore.{present.fingerprint}")
        ours = []
    current, *old = dict.fromkeys(ours + theirs)
    replace(folder, Keys(current, tuple(old)))


def serialise(keys: Keys) -> str:
    return "".join(f"{each.current}\n" for each in keys.each())


def parse(text: str) -> Keys:
    if not (lines := text.split()):
        raise Misconfigured(f"The file {NAME} is empty. Put back your copy of it.")
    return Keys(lines[0], tuple(lines[1:]))


@contextmanager
def _draft(folder: Path, keys: Keys) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(dir=folder)
    try:
        with os.fdopen(descriptor, "w") as file:
            file.write(serialise(keys))
            file.flush()
            os.fsync(descriptor)
        yield Path(name)
    finally:
        Path(name).unlink(missing_ok=True)
