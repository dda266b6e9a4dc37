"""The send engine: it claims queued mail, hands it to a provider and stores the outcome."""
