"""Counting opens and clicks, and the reports made from them."""
