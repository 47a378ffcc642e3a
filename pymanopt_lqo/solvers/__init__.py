"""Factorizing large matrices. ``solver.py`` is the entry, and ``choice.py`` picks one."""
