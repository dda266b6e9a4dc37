"""Custom fields: their types, their values, and converting from one type to another."""
