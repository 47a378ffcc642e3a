"""Proved bounds on the error of any reduced model. Start at ``error_bounds.py``."""
