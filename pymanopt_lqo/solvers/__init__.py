"""Factorizing large matrices. ``solver.py`` is the entry."""
