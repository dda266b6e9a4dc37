"""Signup forms, and what readers can ask for beyond their topics."""
