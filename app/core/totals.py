"""What this process has done since its last heartbeat, which adds it to the installation's totals."""

from collections import Counter

# By metric and outcome.
unreported = Counter[tuple[str, str]]()
