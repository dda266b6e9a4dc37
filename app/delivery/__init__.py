"""Sending mail, and what comes of it: the send engine, providers' set-up, domains, feedback and the mail log."""
