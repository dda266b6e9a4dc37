"""Subscribers, tags, consent and notes."""
