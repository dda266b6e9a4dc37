"""The list of subscribers, and one subscriber's page."""
