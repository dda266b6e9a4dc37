"""Rendering, MIME, reading bounces, and the outbox. Nothing here decides who gets a mail."""
