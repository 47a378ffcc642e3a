"""Cases that the run on the lowest versions leaves out, to keep CI short."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def seeds(count):
    """The first third runs everywhere."""
    return [seed if 3 * seed < count else slow(seed) for seed in range(count)]
