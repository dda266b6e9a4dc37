"""Segments, their rules, and the audience of a campaign."""
