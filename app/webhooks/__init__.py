"""Signed HTTP calls that tell a team's own application about events."""
