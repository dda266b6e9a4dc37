"""The sidebar's Campaigns: campaigns, templates and pictures."""
