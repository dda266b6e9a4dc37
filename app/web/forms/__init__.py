"""What every form shares: values and errors, CSRF, merging edits, double submits and confirmations."""
