"""Tries on a release the limits that today's OpenAPI document adds to its own, and writes down those that it enforces.

python -m tests.releases.recorder.limits 0019 ../release
"""

import asyncio
import json
import sys
import tempfile
from pathlib import Path

from tests.releases import ways_in
from tests.releases.clients import Browser, Program
from tests.releases.outside import Outside
from tests.releases.recordings import HERE, Recording
from tests.releases.relocation import Relocation
from tests.support import api_limits
from tests.support.programs.installation import Installation


async def record(recording, checkout, scratch):
    today = Installation(scratch / "today")
    today.folder.mkdir()
    async with today.running("web"):
        document = (await Browser(today).client.get("/api/v1/openapi.json")).json()
    async with Outside(scratch).running() as outside:
        relocation, command = Relocation(recording, outside.ports), checkout / ".venv/bin/postwren"
        settings = outside.settings | {"POSTWREN_API_RATE": "100000/m"}
        async with (
            ways_in.restored(recording, relocation, scratch, settings, command) as release,
            release.running("web"),
        ):
            client = Program(release, recording.facts["keys"]["acme"])
            lines = [json.dumps(row, ensure_ascii=False) async for row in _try_new_limits(client, recording, document)]
    recording.enforced_limits_file.write_text("\n".join(lines) + "\n")


async def _try_new_limits(client, recording, document):
    ids = await api_limits.create_rows(client, recording.facts["ids"]["acme"])
    documented = {field.place: field.schema for field in api_limits.list_fields(recording.openapi)}
    for field in api_limits.list_fields(document):
        for keyword in api_limits.KEYWORDS:
            if field.place in documented and keyword in field.schema.keys() - documented[field.place].keys():
                try:
                    refusal = await api_limits.try_limit(client, ids, field, keyword)
                except AssertionError as error:
                    print(f"Not a limit of the release: {error}")
                else:
                    yield {"place": field.place, "keyword": keyword, "limit": field.schema[keyword], "refusal": refusal}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="postwren-tests-") as name:
        asyncio.run(record(Recording(HERE / sys.argv[1]), Path(sys.argv[2]).resolve(), Path(name)))
