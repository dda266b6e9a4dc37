"""The preference center: what a reader can see and change, and how it looks."""
