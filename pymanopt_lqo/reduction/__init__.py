"""Reduction methods, the surrogate they run on, and their result."""
