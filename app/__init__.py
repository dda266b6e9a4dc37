"""Postwren, a self-hostable email subscription platform."""
