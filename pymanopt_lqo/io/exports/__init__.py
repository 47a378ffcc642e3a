"""From the files of a finite-element program to a ``Structure``."""
