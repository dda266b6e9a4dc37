"""Templates, drafts and the act of sending."""
