"""Rendering pages: the Jinja environment, and the labels and charts that templates use."""
