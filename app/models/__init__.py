"""The tables, a file per group of nouns, and the handles through which they are reached."""

# Importing a file registers its tables.
from app.models import (  # noqa: F401
    accounts,
    activity,
    api,
    audience,
    automations,
    base,
    billing,
    bulk,
    consent,
    events,
    imports,
    mail,
    maintenance,
    outgoing,
    plans,
    readers,
    segments,
    sending,
    webhooks,
)
