"""Routes for sequences, triggers and custom events."""
