import pytest
from subscribeflow import SubscribeFlowClient


@pytest.fixture
async def sdk(served, api):
    async with SubscribeFlowClient(api.key, base_url=served) as client:
        yield client
