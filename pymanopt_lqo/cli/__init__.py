"""The command: arguments in, a summary out."""

from .command import main

__all__ = ["main"]
