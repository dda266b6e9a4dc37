"""The recorded releases. Each is a folder beside this file, named for the version of its schema.

| File | Holds |
|---|---|
| `backup.zip` | What its `postwren backup` wrote, with the secret keys |
| `database.sql.gz` | The same data in its schema, as `pg_dump` wrote it |
| `jobs.json` | Jobs that it put in the queue, which no backup holds |
| `facts.json` | What its users knew: API keys, a session, ids, and who had opted out |
| `sent.json.gz` | The mail that it had sent |
| `seen.json.gz` | What `tour.py` saw when the release itself opened that backup |
| `surface.json`, `openapi.json.gz` | Its routes, commands, settings and OpenAPI document |

`enforced_limits/VERSION.jsonl` has the limits that a release enforced without documenting them, each with the words in
which it refused a value just past it. `recorder/limits.py` writes it.
"""

import gzip
import json
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tests.doubles.smtp import Received
from tests.support import api_limits

HERE = Path(__file__).parent


@dataclass
class Recording:
    folder: Path

    def __str__(self):
        return self.folder.name

    @property
    def backup(self):
        return self.folder / "backup.zip"

    @cached_property
    def dump(self):
        return self.read_text("database.sql.gz")

    @cached_property
    def facts(self):
        return self.read("facts.json")

    @cached_property
    def seen(self):
        return self.read("seen.json.gz")

    @cached_property
    def surface(self):
        return self.read("surface.json")

    @cached_property
    def openapi(self):
        return self.read("openapi.json.gz")

    @property
    def enforced_limits_file(self):
        return HERE / "enforced_limits" / f"{self}.jsonl"

    @cached_property
    def openapi_as_enforced(self):
        """Its OpenAPI document with the limits that it was seen to enforce, as documenting those narrows nothing."""
        document = self.read("openapi.json.gz")
        schemas = {field.place: field.schema for field in api_limits.list_fields(document)}
        lines = self.enforced_limits_file.read_text().splitlines() if self.enforced_limits_file.exists() else []
        for row in map(json.loads, lines):
            schemas[row["place"]][row["keyword"]] = row["limit"]
        return document

    @cached_property
    def sent(self):
        return [Received(mail["sender"], mail["to"], mail["raw"].encode()) for mail in self.read("sent.json.gz")]

    def sent_to(self, address, subject=""):
        return [mail for mail in self.sent if mail.to == address and subject in mail.subject][-1]

    def in_backup(self, name):
        with zipfile.ZipFile(self.backup) as archive:
            return archive.read(name).decode()

    def key_settings(self):
        """The backup's keys, for an installation that has them in its environment."""
        current, *old = self.in_backup("secret-key").split()
        return {"POSTWREN_SECRET_KEY": current, "POSTWREN_OLD_SECRET_KEYS": ",".join(old)}

    def read(self, name):
        return json.loads(self.read_text(name))

    def read_text(self, name):
        content = (self.folder / name).read_bytes()
        return (gzip.decompress(content) if name.endswith(".gz") else content).decode()

    def write(self, name, value):
        content = (value if isinstance(value, str) else json.dumps(value, indent=1, ensure_ascii=False) + "\n").encode()
        (self.folder / name).write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)


RECORDINGS = [Recording(path.parent) for path in sorted(HERE.glob("*/backup.zip"))]
