"""Any SMTP server as a provider."""
