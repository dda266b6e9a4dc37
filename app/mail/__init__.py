"""Rendering, MIME, the SMTP client and the outbox. Nothing here decides who gets a mail."""
