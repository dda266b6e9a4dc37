"""What became of each mail: the mail log, and the built-in mailbox."""
