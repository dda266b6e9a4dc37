"""The tables, a file per group of nouns, and the handles through which they are reached."""

from app.models import (
    accounts,
    activity,
    api,
    audience,
    automations,
    base,
    billing,
    bulk,
    imports,
    journal,
    mail,
    plans,
    readers,
    segments,
    sending,
    webhooks,
)

__all__ = [
    "accounts",
    "activity",
    "api",
    "audience",
    "automations",
    "base",
    "billing",
    "bulk",
    "imports",
    "journal",
    "mail",
    "plans",
    "readers",
    "segments",
    "sending",
    "webhooks",
]
