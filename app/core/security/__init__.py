"""Signatures, encryption, TLS, and the guard on outgoing connections."""
