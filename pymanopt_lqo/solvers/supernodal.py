"""The extra ``fast``: rslab's threaded LDL' and LU, the same for any number of threads."""

from __future__ import annotations

import functools
import importlib.util
from typing import Any

import numpy as np
import scipy.sparse

from .._common import Array, import_extra
from .._matrices import is_symmetric
from .fill import check_fits
from .ordering import Ordering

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


class Supernodal:
    """Factors with SuperLU's ``solve`` and ``nnz``. Raises ``RuntimeError`` at a zero pivot."""

    library = "rslab"

    def __init__(self, matrix: scipy.sparse.sparray) -> None:
        self._is_symmetric = is_symmetric(matrix)
        stored = (
            scipy.sparse.triu(matrix, format="csr").T
            if self._is_symmetric
            else matrix.tocsc(copy=True)
        )
        stored.sum_duplicates()
        path = "ldlt" if self._is_symmetric else "lu"
        analysis = import_extra("rslab", "fast").analyze(stored, path=path, threads=0)
        self.nnz, self._dtype = analysis.factor_nnz, matrix.dtype
        check_fits(matrix.shape[0], self.nnz * matrix.dtype.itemsize)
        self._factors = analysis.factor(stored.data)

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


def factorize(matrix: Any, ordering: Ordering) -> Supernodal | None:
    """None leaves it to another solver."""
    try:
        return Supernodal(matrix) if suits(matrix) else None
    except RuntimeError:
        return None
