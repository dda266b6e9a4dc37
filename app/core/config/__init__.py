"""The installation's settings and its key file."""
