"""Sending a campaign: now, later or as an A/B test, and pausing or cancelling it."""
