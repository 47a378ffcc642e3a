"""The extra ``fast``: rslab's threaded LDL' and LU, the same for any number of threads."""

from __future__ import annotations

import functools
import importlib.metadata
import importlib.util
import os
import re
import sys
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import SuperLU, splu

from ..._common import Array, import_extra
from ..._matrices import is_symmetric
from .fill import check_fits
from .ordering import Ordering

# SuperLU is as fast below this many entries, or entries in a row, which is a five-point stencil's.
_LEAST_ENTRIES, _LEAST_WIDTH = 200_000, 6
# From the first version that we know, to the first that we do not.
_VERSIONS = (1, 14), (2, 0)

# A forked child inherits rslab's pools without their threads, and would wait for them for ever.
_has_lost_threads = False


def _after_fork() -> None:
    global _has_lost_threads
    _has_lost_threads = "rslab" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@functools.cache
def is_installed() -> bool:
    """Whether in a version that we know."""
    try:
        version = tuple(map(int, re.findall(r"\d+", importlib.metadata.version("rslab"))))
    except importlib.metadata.PackageNotFoundError:
        return False
    return _VERSIONS[0] <= version[:2] < _VERSIONS[1] and bool(importlib.util.find_spec("rslab"))


def _threads() -> int:
    """As OMP_NUM_THREADS says. 0 stands for all cores."""
    first = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if not first.isdecimal():
        return 0
    os.environ.setdefault("RAYON_NUM_THREADS", first)  # the solves' pool takes no argument
    return int(first)


def suits(matrix: Any) -> bool:
    """It does not pivot across blocks, which the zero diagonal of a constraint may need."""
    if _has_lost_threads or not is_installed() or not scipy.sparse.issparse(matrix):
        return False
    is_large = matrix.nnz >= max(_LEAST_ENTRIES, _LEAST_WIDTH * matrix.shape[0])
    return bool(is_large and matrix.diagonal().all())


class Supernodal:
    """Factors with SuperLU's ``solve`` and ``nnz``. Raises ``RuntimeError`` at a zero pivot."""

    library = "rslab"

    def __init__(self, matrix: scipy.sparse.sparray) -> None:
        self._matrix, self._is_symmetric = matrix, is_symmetric(matrix)
        stored = (
            scipy.sparse.triu(matrix, format="csr").T
            if self._is_symmetric
            else matrix.tocsc(copy=True)
        )
        stored.sum_duplicates()
        path = "ldlt" if self._is_symmetric else "lu"
        analysis = import_extra("rslab", "fast").analyze(stored, path=path, threads=_threads())
        self.nnz, self._dtype = analysis.factor_nnz, matrix.dtype
        # It ends the interpreter if memory runs out.
        check_fits(matrix.shape[0], analysis.memory_plan(matrix.dtype.name)["peak_bytes"])
        self._factors = analysis.factor(stored.data)

    @functools.cached_property
    def _without_threads(self) -> SuperLU:
        return splu(self._matrix.tocsc())

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        rhs, factors = np.asarray(rhs, self._dtype), self._factors
        if _has_lost_threads:
            return self._without_threads.solve(rhs, trans)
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
