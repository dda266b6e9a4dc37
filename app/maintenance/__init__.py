"""Keeping an installation running: backups, keys, heartbeats, periodic jobs, metrics and the doctor."""
