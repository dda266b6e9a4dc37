"""Routes for an organization's settings and plan, and for operators."""
