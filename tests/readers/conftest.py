import pytest


@pytest.fixture
def inbox(site, smtp):
    """Delivers what is waiting, and gives the last mail to an address."""

    async def last_to(address):
        await site.deliver()
        return smtp.last_to(address)

    return last_to
