"""The words that screens use for stored values. A status is a pair of its label and its badge's tone."""

from app.web.pages.labels import audience, audit, automations, campaigns, delivery, developers, imports, settings

__all__ = ["audience", "audit", "automations", "campaigns", "delivery", "developers", "imports", "settings"]
