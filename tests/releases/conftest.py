"""Every test runs for each recorded release, and those of stored data for each way in."""

import asyncio
import fcntl
import json
import os

import pytest

from tests.releases import tour, ways_in
from tests.releases.recordings import RECORDINGS
from tests.support.programs.installation import POSTWREN


@pytest.fixture(scope="session", params=RECORDINGS, ids=str)
def recording(request):
    return request.param


@pytest.fixture
def then(recording):
    """The notes of the tour with the release itself."""
    return recording.seen


@pytest.fixture(scope="session", params=[ways_in.restored, ways_in.migrated], ids=lambda way_in: way_in.__name__)
async def now(request, recording, tmp_path_factory):
    """The notes of the tour with today's code. It is taken once in a run, by the first process that needs it."""
    folder = tmp_path_factory.getbasetemp()
    shared = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with (shared / f"tour-{recording}-{request.param.__name__}.json").open("a+") as file:
        await asyncio.to_thread(fcntl.flock, file, fcntl.LOCK_EX)
        if not os.fstat(file.fileno()).st_size:
            json.dump(await tour.take(recording, request.param, POSTWREN, recording.seen), file, indent=1)
        file.seek(0)
        return json.load(file)
