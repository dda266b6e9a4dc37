"""Subscribers: adding, editing, finding and exporting them, and the team's notes."""
