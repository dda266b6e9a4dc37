"""Reading returned mail and a mail server's refusals."""
