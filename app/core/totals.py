"""Counters of what this process has done. Its next heartbeat adds them to the installation's metrics."""

from collections import Counter

# By metric and outcome.
unreported = Counter[tuple[str, str]]()
