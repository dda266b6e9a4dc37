"""Who may get mail: statuses, tags, suppressions, and the history that proves them."""
