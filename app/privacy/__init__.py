"""A person's rights over their data: to see it, to have it erased, and not to have it kept for ever."""
