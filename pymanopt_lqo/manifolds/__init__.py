"""Geometry. Nothing here knows of LQO systems."""
