"""Sending domains and their DNS records."""
