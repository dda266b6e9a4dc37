"""The sidebar's Developers: API keys and webhooks."""
