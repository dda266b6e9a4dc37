"""Resend as a provider, over its HTTP API."""
