"""Optimizers and line searches. Nothing here knows of LQO systems."""
