"""Mail that events set off."""
