"""LAPACK's banded Cholesky, for slender bodies: beams, shafts, blades, pipes.

Their cross-sections fill in any order, so a band holds little more than a sparse factor would.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ..._common import Array, Matrix
from ..._matrices import is_symmetric
from ..._threads import one_thread
from . import supernodal
from .fill import Sweep, fits
from .ordering import Ordering, inverse_permutation

# With fewer entries, in all or in a row, there is little fill to speed up.
_LEAST_ENTRIES, _LEAST_LINKS = 200_000, 6
# The band beats SuperLU, and the extra fast, up to so many times the matrix's entries.
_BEATS_SUPERLU, _BEATS_FAST = 20, 8
# With more columns than this, the extra fast solves faster: it reads its factor once for all.
_NARROW = 2


class Banded:
    """Factors with SuperLU's ``solve`` and ``nnz``. ``band`` is in LAPACK's lower form."""

    library = "banded LAPACK"

    def __init__(self, band: Array, order: Array) -> None:
        self._band, self._order, self.nnz = band, order, band.size

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        X = np.empty(rhs.shape, order="F")
        X[self._order] = dpbtrs(self._band, rhs[self._order], lower=True, overwrite_b=True)[0]
        return X

    def is_definite(self) -> bool:
        return True


def factorize(matrix: Matrix, ordering: Ordering) -> Banded | None:
    """None unless the matrix is large, real, symmetric, narrow and definite."""
    if isinstance(matrix, np.ndarray) or np.iscomplexobj(matrix):
        return None
    n, most = matrix.shape[0], _most_entries(matrix, ordering.columns)
    if not most or not is_symmetric(matrix) or matrix.diagonal().min() <= 0:
        return None
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    if n not in ordering.bands:
        ordering.bands[n] = narrow_order(matrix)
    order = ordering.bands[n]
    size = n * (width := bandwidth(matrix, order) + 1)
    if size > most or not fits(2 * 8 * size):  # with as much again to spare
        return None
    with one_thread():  # its blocks are too small for more
        band, failed = dpbtrf(_lower_band(matrix, order, width), lower=True, overwrite_ab=True)
    return None if failed else Banded(band, order)


def _most_entries(matrix: scipy.sparse.sparray, columns: float) -> int:
    """The most entries that a band may have, to be worth making."""
    if matrix.nnz < max(_LEAST_ENTRIES, _LEAST_LINKS * matrix.shape[0]):
        return 0
    share = _BEATS_FAST * (columns <= _NARROW) if supernodal.suits(matrix) else _BEATS_SUPERLU
    return min(share * matrix.nnz, 2**31 - 1)  # LAPACK counts in 32 bits


def narrow_order(matrix: scipy.sparse.csr_array) -> Array:
    """The order given, or that of a sweep from a whole end face, whose fronts are flat."""
    rows, swept = np.arange(matrix.shape[0]), Sweep.of(matrix).back()
    swept = np.append(swept, np.setdiff1d(rows, swept, assume_unique=True))
    return min(rows, swept, key=lambda order: bandwidth(matrix, order))


def bandwidth(matrix: scipy.sparse.csr_array, order: Array) -> int:
    """The bandwidth of a symmetric matrix with no empty row."""
    places = inverse_permutation(order).astype(matrix.indices.dtype)
    return int((places - np.minimum.reduceat(places[matrix.indices], matrix.indptr[:-1])).max())


def _lower_band(matrix: scipy.sparse.csr_array, order: Array, width: int) -> Array:
    places = inverse_permutation(order).astype(matrix.indices.dtype)
    columns = places[matrix.indices]
    depths = np.repeat(places, np.diff(matrix.indptr)) - columns
    kept = np.flatnonzero(depths >= 0)
    entries = matrix.data[kept], (depths[kept], columns[kept])
    return scipy.sparse.coo_array(entries, (width, len(order))).toarray("F")
