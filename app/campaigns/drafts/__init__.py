"""Writing a campaign: its draft, its content, autosave, and the checks before sending."""
