"""SciPy's SuperLU, in an order that keeps the fill low."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from ..._common import Array, Matrix
from ..._matrices import diagonal_pivot_lu, has_positive_pivots
from .ordering import Ordering, inverse_permutation

# Up to so many columns, SuperLU's transposed solves are the faster ones, by a third for one.
_NARROW = 2


class OrderedLU:
    """Factors of a matrix or of its transpose, with rows and columns in ``order`` if given."""

    library = "SuperLU"

    def __init__(self, lu: SuperLU, order: Array | None = None, transposed: bool = False) -> None:
        self._lu, self._order, self._transposed, self.nnz = lu, order, transposed, lu.nnz
        self._places = None if order is None else inverse_permutation(order)

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        trans = "N" if (trans == "T") == self._transposed else "T"
        if self._order is None:
            return self._lu.solve(rhs, trans)
        return self._lu.solve(rhs.take(self._order, 0), trans).T.take(self._places, -1).T

    def is_definite(self) -> bool:
        return has_positive_pivots(self._lu)


def pivoting_anywhere(matrix: Matrix) -> OrderedLU:
    return OrderedLU(splu(scipy.sparse.csc_array(matrix)))


def pivoting_on_diagonal(matrix: Matrix, ordering: Ordering) -> OrderedLU | None:
    """With less fill, and perhaps inaccurate. None where the diagonal will not do."""
    transposed = ordering.columns <= _NARROW
    matrix = scipy.sparse.csc_array(matrix.T if transposed else matrix)
    is_constraint = matrix.diagonal() == 0
    if is_constraint.mean() > 0.5:
        return None
    pattern = matrix.shape[0], matrix.nnz, int(is_constraint.sum())
    order = ordering.eliminations.get(pattern)
    if order is None and is_constraint.any():
        order = _constraints_last(matrix, is_constraint)
    try:
        lu = diagonal_pivot_lu(*_in_order(matrix, order))
    except RuntimeError as error:
        if "singular" not in str(error):  # a zero pivot need not mean a singular matrix
            raise
        return None
    ordering.eliminations[pattern] = inverse_permutation(lu.perm_c) if order is None else order
    return OrderedLU(lu, order, transposed)


def _in_order(
    matrix: scipy.sparse.csc_array, order: Array | None
) -> tuple[scipy.sparse.csc_array, bool]:
    if order is None:
        return matrix, False
    columns = matrix[:, order]
    rows = inverse_permutation(order).astype(columns.indices.dtype)[columns.indices]
    return scipy.sparse.csc_array((columns.data, rows, columns.indptr), matrix.shape), True


def _constraints_last(matrix: scipy.sparse.csc_array, is_constraint: Array) -> Array:
    """A minimum-degree order in which each zero on the diagonal follows all its neighbours.

    By then elimination has filled it. Pivoting off the diagonal would ruin the order instead.
    """
    graph = scipy.sparse.csc_array(((matrix != 0) + (matrix != 0).T).astype(float))
    dominant = graph + scipy.sparse.diags_array(1e3 * (1 + graph.sum(axis=0)))
    # SciPy gives the order only with factors, so ask for ones that drop everything.
    options = {"SymmetricMode": True}
    turns = spilu(
        dominant.tocsc(), 0.5, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
    ).perm_c
    latest = (graph @ scipy.sparse.diags_array(turns * 1.0)).max(axis=1).toarray().ravel()
    return np.argsort(
        np.where(is_constraint, np.maximum(turns, latest + 0.5), turns), kind="stable"
    )
