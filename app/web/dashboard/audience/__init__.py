"""The sidebar's Audience: subscribers, tags, fields, segments, imports and signup forms."""
