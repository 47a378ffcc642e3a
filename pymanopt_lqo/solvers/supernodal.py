"""The extra ``fast``: rslab's threaded LDL' and LU, the same for any number of threads."""

from __future__ import annotations

import functools
import importlib.util
from typing import Any

import numpy as np
import scipy.sparse

from .._common import Array, Matrix, import_extra
from .._matrices import is_symmetric
from .fill import check_fits

# SuperLU is as fast below this many entries, or entries in a row, which is a five-point stencil's.
_LEAST_ENTRIES, _LEAST_WIDTH = 200_000, 6


@functools.cache
def is_installed() -> bool:
    return importlib.util.find_spec("rslab") is not None


def suits(matrix: Any) -> bool:
    """It does not pivot across blocks, which the zero diagonal of a constraint may need."""
    if not is_installed() or not scipy.sparse.issparse(matrix):
        return False
    is_large = matrix.nnz >= max(_LEAST_ENTRIES, _LEAST_WIDTH * matrix.shape[0])
    return bool(is_large and matrix.diagonal().all())


class Ordering:
    """Remembers the analysis of the latest pattern, for all shifts. A copy starts afresh.

    ``mass`` is a matrix whose entries later shifts will bring in.
    """

    def __init__(self, mass: Matrix | None = None) -> None:
        self._mass = mass
        self._latest: tuple[str, scipy.sparse.csc_array, Any] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return Ordering, (self._mass,)

    def analysis(self, matrix: scipy.sparse.csc_array, path: str) -> tuple[Any, Array | None]:
        """And the matrix's entries on the pattern analysed, which may be wider than its own."""
        if self._latest and self._latest[0] == path:
            _, pattern, found = self._latest
            if (entries := _spread(matrix, pattern)) is not None:
                return found, entries
        pattern, mass = matrix, self._mass
        if path == "ldlt" and mass is not None and mass.shape == matrix.shape:
            pattern = _ones(matrix) + _ones(scipy.sparse.tril(mass, format="csc"))
            pattern.sort_indices()
        found = import_extra("rslab", "fast").analyze(pattern, path=path, threads=0)
        self._latest = path, pattern, found
        return found, _spread(matrix, pattern)


def _ones(matrix: scipy.sparse.csc_array) -> scipy.sparse.csc_array:
    return scipy.sparse.csc_array(
        (np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
    )


def _spread(matrix: scipy.sparse.csc_array, pattern: scipy.sparse.csc_array) -> Array | None:
    """The matrix's entries in the pattern's order, or None if it has some outside it."""
    if matrix.shape != pattern.shape or (both := _ones(pattern) + _ones(matrix)).nnz > pattern.nnz:
        return None
    both.sort_indices()
    entries = np.zeros(pattern.nnz, matrix.dtype)
    entries[both.data == 2] = matrix.data
    return entries


class Supernodal:
    """Factors with SuperLU's ``solve`` and ``nnz``. Raises ``RuntimeError`` at a zero pivot."""

    def __init__(self, matrix: scipy.sparse.csc_array, ordering: Ordering) -> None:
        self._is_symmetric = is_symmetric(matrix)
        stored = scipy.sparse.tril(matrix, format="csc") if self._is_symmetric else matrix.copy()
        stored.sum_duplicates()
        analysis, entries = ordering.analysis(stored, "ldlt" if self._is_symmetric else "lu")
        self.nnz, self._dtype = analysis.factor_nnz, matrix.dtype
        check_fits(matrix.shape[0], self.nnz * matrix.dtype.itemsize)
        self._factors = analysis.factor(entries)

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        rhs, factors = np.asarray(rhs, self._dtype), self._factors
        columns = rhs.reshape(len(rhs), -1)
        if trans == "T" and not self._is_symmetric:
            X = np.column_stack([factors.solve_transpose(b.copy()) for b in columns.T])
        elif columns.shape[1] == 1:
            X = factors.solve(np.ascontiguousarray(columns[:, 0]))
        else:
            X = factors.solve_many(np.ascontiguousarray(columns))
        return X.reshape(rhs.shape)

    def is_definite(self) -> bool:
        return self._is_symmetric and not any(self._factors.inertia[1:])
