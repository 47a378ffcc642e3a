"""LU factorizations of large matrices: the default way to do a shifted solve."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from .._common import Array, Matrix
from .._matrices import (
    dense,
    diagonal_pivot_lu,
    has_positive_pivots,
    is_positive_definite,
    working_form,
)
from .supernodal import Ordering, Supernodal, suits

Solve = Callable[[Array], Array]


class ShiftedSolver(Protocol):
    """Prepares to solve with ``matrix`` = pE − A, and returns ``solve(rhs)`` for n × k arrays.

    Each column's residual must be at most ``tolerance`` times its right-hand side. A solver
    may have the attributes ``complex_shifts`` (default True) and ``setup_cost``, the time of
    one call in single-column solves (default 40). They guide the choice of shifts.
    """

    def __call__(self, matrix: Matrix, tolerance: float) -> Solve: ...


def direct_solver(matrix: Matrix, tolerance: float) -> Solve:
    return LU(matrix).solve


def shifted(A: Matrix, E: Matrix | None, shift: complex) -> Matrix:
    """pE − A, where E = None is the identity."""
    if scipy.sparse.issparse(A) and (E is None or scipy.sparse.issparse(E)):
        return shift * (scipy.sparse.eye_array(A.shape[0], format="csr") if E is None else E) - A
    if E is not None:
        return shift * dense(E) - dense(A)
    matrix = np.negative(A, dtype=np.result_type(shift, float))
    matrix[np.diag_indices_from(matrix)] += shift
    return matrix


class LU:
    """Factors of a dense or sparse matrix. Raises ``LinAlgError`` if it is exactly singular."""

    def __init__(self, matrix: Matrix, ordering: Ordering | None = None) -> None:
        matrix = working_form(matrix)
        self._matrix = matrix if isinstance(matrix, np.ndarray) else None
        self._is_real = not np.iscomplexobj(matrix)
        self._order: Array | None = None
        self._factors: SuperLU | Supernodal | tuple[Array, Array]
        if suits(matrix) and (
            fast := _supernodal(scipy.sparse.csc_array(matrix), ordering or Ordering())
        ):
            self._factors = fast
            return
        try:
            if isinstance(matrix, np.ndarray):
                self._factors = _dense_lu(matrix)
            else:
                self._factors, self._order = _sparse_lu(matrix.tocsc())
        except (MemoryError, RuntimeError, SystemError) as error:
            if "singular" in str(error):
                raise np.linalg.LinAlgError("the matrix is singular") from error
            # SuperLU reports a failed allocation in each of these three ways.
            raise MemoryError(
                f"the LU factors of a matrix with {matrix.shape[0]} rows do not fit in memory; "
                'use multigrid: reduce(..., solver="amg"), or --solver amg'
            ) from error

    @property
    def library(self) -> str:
        return {tuple: "LAPACK", Supernodal: "rslab"}.get(type(self._factors), "SuperLU")

    @property
    def entries(self) -> int:
        return self._factors[0].size if isinstance(self._factors, tuple) else self._factors.nnz

    def is_definite(self) -> bool:
        """Whether the matrix, which must be symmetric, is positive definite."""
        if self._matrix is not None:
            return is_positive_definite(self._matrix)
        if isinstance(self._factors, Supernodal):
            return self._factors.is_definite()
        return self._order is None and has_positive_pivots(self._factors)

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if np.iscomplexobj(rhs) and self._is_real:
            return self.solve(rhs.real, transposed) + 1j * self.solve(rhs.imag, transposed)
        if isinstance(self._factors, tuple):
            return scipy.linalg.lu_solve(self._factors, rhs, int(transposed), check_finite=False)
        if self._order is None:
            return self._factors.solve(rhs, "T" if transposed else "N")
        found = self._factors.solve(rhs[self._order], "T" if transposed else "N")
        X = np.empty_like(found)
        X[self._order] = found
        return X


def _dense_lu(matrix: Array) -> tuple[Array, Array]:
    lu, pivots, info = scipy.linalg.get_lapack_funcs("getrf", (matrix,))(matrix)
    if info:
        raise RuntimeError("singular")
    return lu, pivots


def _is_accurate(factors: SuperLU | Supernodal, matrix: Matrix) -> bool:
    """Whether a solve is exact for a matrix that is close, row by row."""
    wanted = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    b = matrix @ wanted
    with np.errstate(all="ignore"):
        return bool(np.all(abs(matrix @ factors.solve(b) - b) <= 1e-11 * (abs(matrix) @ wanted)))


def _supernodal(matrix: scipy.sparse.csc_array, ordering: Ordering) -> Supernodal | None:
    """None leaves it to SuperLU."""
    try:
        factors = Supernodal(matrix, ordering)
    except RuntimeError:
        return None
    return factors if _is_accurate(factors, matrix) else None


def _sparse_lu(matrix: scipy.sparse.csc_array) -> tuple[SuperLU, Array | None]:
    """Pivot on the diagonal, which keeps the fill low, unless that proves inaccurate.

    The factors are those of the rows and columns in the order that comes with them, if one does.
    """
    is_constraint = matrix.diagonal() == 0
    if is_constraint.mean() > 0.5:
        return splu(matrix), None
    order = _constraints_last(matrix, is_constraint) if is_constraint.any() else None
    ordered = matrix if order is None else matrix[order][:, order]
    try:
        lu = diagonal_pivot_lu(ordered, is_ordered=order is not None)
    except RuntimeError as error:
        if "singular" not in str(error):  # a zero pivot need not mean a singular matrix
            raise
    else:
        if _is_accurate(lu, ordered):
            return lu, order
        del lu
    return splu(matrix), None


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
