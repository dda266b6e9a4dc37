"""Rendering pages: the Jinja environment, and the navigation, labels and charts that templates use."""
