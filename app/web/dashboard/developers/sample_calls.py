"""The command with which a new API key can be tried. It needs only a scope that the key has."""

import json
import shlex
from dataclasses import dataclass
from typing import Any

from app.accounts.permissions import Scope
from app.models.api import ApiKey

_READS = {
    Scope.READ_SUBSCRIBERS: "subscribers",
    Scope.READ_TAGS: "tags",
    Scope.READ_TEMPLATES: "templates",
    Scope.READ_CAMPAIGNS: "campaigns",
    Scope.READ_TRIGGERS: "email-triggers",
    Scope.SEND_EMAILS: "emails",
    Scope.MANAGE_WEBHOOKS: "webhooks",
    Scope.MANAGE_KEYS: "api-keys",
    Scope.MANAGE_SETTINGS: "settings",
    Scope.MANAGE_BILLING: "billing/subscription",
    Scope.ADMINISTER: "admin/organizations",
}


@dataclass(frozen=True)
class Sample:
    command: str
    effect: str


def find_for_key(key: ApiKey, secret: str, base_url: str, own_address: str) -> Sample | None:
    """A call that the key may make: one that only reads, if there is one. A key that can only delete gets none."""
    usable = set(key.permissions) - ({Scope.ADMINISTER} if key.is_test else set())

    def curl(path: str) -> str:
        return f'curl {base_url}/api/v1/{path} \\\n  -H "Authorization: Bearer {secret}"'

    for scope, path in _READS.items():
        if scope in usable:
            return Sample(curl(path), "It changes nothing.")
    for scope, (path, body, effect) in _list_writes(own_address).items():
        if scope in usable:
            return Sample(f"{curl(path)} \\\n  -d {shlex.quote(json.dumps(body))}", effect)
    return None


def _list_writes(own_address: str) -> dict[Scope, tuple[str, dict[str, Any], str]]:
    """The path, body and effect of a call for each scope that writes, the most harmless first."""
    named = {"name": "API test"}
    mail = named | {"subject": "Hello", "body": "Hello"}
    sequence = {"start": "signup_confirmed", "steps": [{"kind": "wait", "minutes": 5}], "is_active": False}
    return {
        Scope.WRITE_CAMPAIGNS: ("campaigns", mail, "It makes a draft."),
        Scope.WRITE_TEMPLATES: ("templates", mail, "It makes a template."),
        Scope.WRITE_TAGS: ("tags", {"name": "api-test", "is_public": False}, "It makes a tag that readers do not see."),
        Scope.WRITE_TRIGGERS: ("sequences", named | sequence, "It makes a sequence that is switched off."),
        Scope.WRITE_SUBSCRIBERS: ("subscribers", {"email": own_address}, "It adds you as a subscriber."),
    }
