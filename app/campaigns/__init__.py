"""Campaigns and templates: writing, sending, tracking, and the public archive."""
