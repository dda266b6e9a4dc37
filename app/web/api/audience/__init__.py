"""Routes for subscribers, tags, notes, fields, segments and imports."""
