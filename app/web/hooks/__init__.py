"""Other services' callbacks. Each is let in by its own signature."""
