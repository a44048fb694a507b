"""A fit's findings as numbers, tables and text."""
