from dataclasses import replace

import pytest

from app.readers import mails
from tests.support.scenarios.consent import Story


@pytest.fixture
def story(site, acme, api, smtp, monkeypatch):
    monkeypatch.setattr(mails, "PER_ADDRESS", replace(mails.PER_ADDRESS, allowed=12))
    return Story(site, acme, api, smtp)
