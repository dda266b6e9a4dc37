"""The only package that knows HTTP. A handler parses, calls one operation and renders."""
