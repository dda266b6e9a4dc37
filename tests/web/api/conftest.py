import pytest
from subscribeflow import SubscribeFlowClient


@pytest.fixture
async def sdk(live_url, api):
    async with SubscribeFlowClient(api.key, base_url=live_url) as client:
        yield client
