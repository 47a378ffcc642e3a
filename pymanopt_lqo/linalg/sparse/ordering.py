"""What factorizations of one pattern have in common, kept from one shift to the next."""

import numpy as np

from ..._common import Array


class Ordering:
    """Remembers the orders of the unknowns.

    Attributes:
        columns: How many right-hand sides a solve will usually have.
        eliminations: SuperLU's, by rough marks of their patterns. A wrong one would only add fill.
        bands: Those that make a band narrow, by size.
    """

    def __init__(self, columns: float = np.inf) -> None:
        self.columns = columns
        self.eliminations: dict[tuple[int, ...], Array] = {}
        self.bands: dict[int, Array] = {}


def inverse_permutation(permutation: Array) -> Array:
    inverse = np.empty(len(permutation), np.intp)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
