from dataclasses import replace

import pytest

from app.readers import mails
from tests.support.scenarios.consent import ConsentScenario


@pytest.fixture
def scenario(site, acme, api, smtp, monkeypatch):
    monkeypatch.setattr(mails, "PER_ADDRESS", replace(mails.PER_ADDRESS, allowed=12))
    return ConsentScenario(site, acme, api, smtp)
