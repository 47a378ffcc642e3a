"""Matrix products that survive cancellation.

A fine mesh's stiffness times a smooth vector is a tiny difference of large terms. Splitting both
factors into short leading parts, whose product is exact, gains about seven digits (Ozaki's scheme).
"""

import numpy as np
import scipy.sparse

from ..._common import Array, Matrix


def split_product(matrix: Matrix, X: Array) -> Array:
    """matrix @ X, with about 1e-7 times the usual rounding of its terms."""
    if np.iscomplexobj(X):
        parts = split_product(matrix, np.hstack([X.real, X.imag]))
        return parts[:, : X.shape[1]] + 1j * parts[:, X.shape[1] :]
    sizes = _power_above(abs(X).max(axis=0))
    scales = _power_above(abs(X / sizes).max(axis=1))
    Y = np.ascontiguousarray(X / sizes / scales[:, None])
    if isinstance(matrix, np.ndarray):
        scaled, grid = matrix * scales, _grid(matrix.shape[1])
        high = _rounded(scaled, grid * _power_above(abs(scaled).max(axis=1))[:, None])
        low = scaled - high
    else:
        matrix = matrix.tocsr()
        counts, entries = np.diff(matrix.indptr), matrix.data * scales[matrix.indices]
        largest = np.maximum.reduceat(np.append(abs(entries), 0), matrix.indptr[:-1])
        grid = _grid(counts.max())
        leading = _rounded(entries, np.repeat(grid * _power_above(largest), counts))
        high, low = (
            scipy.sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
            for data in (leading, entries - leading)
        )
    Y_high = _rounded(Y, grid)
    return (high @ Y_high + (high @ (Y - Y_high) + low @ Y)) * sizes


def _grid(terms: int) -> float:
    """A sum of so many products of multiples of this, each at most 1, is exact."""
    return 2.0 ** -((53 - int(terms).bit_length()) // 2)


def _power_above(sizes: Array) -> Array:
    return np.ldexp(1.0, np.frexp(np.maximum(sizes, 1e-140))[1])


def _rounded(values: Array, grid: Array | float) -> Array:
    return np.rint(values / grid) * grid
