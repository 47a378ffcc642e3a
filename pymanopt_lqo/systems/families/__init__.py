"""Families as users hold them."""
