"""Reducing a family: one basis, with a small error for the worst member."""
