"""Bounces, complaints and deliveries that are reported after a mail has left."""
