"""What factorizations of one pattern have in common, kept from one shift to the next."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from .._common import Array, Matrix, import_extra


class Ordering:
    """Remembers rslab's analysis of the latest pattern, and the other solvers' orders.

    Args:
        mass: A matrix whose entries later shifts will bring in.
        columns: How many right-hand sides a solve will usually have.

    Attributes:
        eliminations: SuperLU's, by rough marks of their patterns. A wrong one would only add fill.
        bands: Those that make a band narrow, by size.
    """

    def __init__(self, mass: Matrix | None = None, columns: float = np.inf) -> None:
        self._mass, self.columns = mass, columns
        self.eliminations: dict[tuple[int, ...], Array] = {}
        self.bands: dict[int, Array] = {}
        self._latest: tuple[str, scipy.sparse.csc_array, Any] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_latest": None}  # it cannot be pickled, and comes out the same again

    def analysis(self, matrix: scipy.sparse.csc_array, path: str) -> tuple[Any, Array]:
        """And the matrix's entries on the pattern analysed, which may be wider than its own."""
        if self._latest and self._latest[0] == path:
            _, pattern, found = self._latest
            if (entries := _spread(matrix, pattern)) is not None:
                return found, entries
        pattern, mass = matrix, self._mass
        if path == "ldlt" and mass is not None and mass.shape == matrix.shape:
            pattern = _ones(matrix) + _ones(lower_triangle(mass))
            pattern.sort_indices()
        found = import_extra("rslab", "fast").analyze(pattern, path=path, threads=0)
        self._latest = path, pattern, found
        entries = _spread(matrix, pattern)
        assert entries is not None
        return found, entries


def inverse_permutation(permutation: Array) -> Array:
    inverse = np.empty(len(permutation), np.intp)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def lower_triangle(symmetric: Matrix) -> scipy.sparse.csc_array:
    """Its rows are its columns, which spares a transposition."""
    if isinstance(symmetric, np.ndarray) or symmetric.format not in ("csr", "csc"):
        symmetric = scipy.sparse.csc_array(symmetric)
    indices, starts = symmetric.indices, symmetric.indptr
    lines = np.repeat(np.arange(len(starts) - 1, dtype=indices.dtype), np.diff(starts))
    kept = np.flatnonzero(indices >= lines)
    parts = symmetric.data[kept], indices[kept], np.searchsorted(kept, starts).astype(starts.dtype)
    triangle = scipy.sparse.csc_array(parts, symmetric.shape)
    triangle.sum_duplicates()
    return triangle


def _ones(matrix: scipy.sparse.csc_array) -> scipy.sparse.csc_array:
    return scipy.sparse.csc_array(
        (np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
    )


def _spread(matrix: scipy.sparse.csc_array, pattern: scipy.sparse.csc_array) -> Array | None:
    """The matrix's entries in the pattern's order, or None if it has some outside it."""
    if np.array_equal(matrix.indptr, pattern.indptr) and np.array_equal(
        matrix.indices, pattern.indices
    ):
        return matrix.data
    if matrix.shape != pattern.shape or (both := _ones(pattern) + _ones(matrix)).nnz > pattern.nnz:
        return None
    both.sort_indices()
    entries = np.zeros(pattern.nnz, matrix.dtype)
    entries[both.data == 2] = matrix.data
    return entries
