"""The tables, a file per group of nouns, and the handles through which they are reached."""

from app.models import accounts, audience, base, imports, journal, mail

__all__ = ["accounts", "audience", "base", "imports", "journal", "mail"]
