"""The send engine: every mail is a row, which a worker claims, hands over and gives an outcome."""
