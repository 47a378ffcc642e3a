"""From the results that a finite-element program prints to a ``StressField``."""
