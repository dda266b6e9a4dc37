"""Background jobs that change or export many subscribers."""
