"""Routes for API keys and webhooks."""
