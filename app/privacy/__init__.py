"""A person's rights over their data: to see it, and to have it erased."""
