"""Stripe: the catalog, checkouts, and keeping subscriptions and invoices in step with it."""
