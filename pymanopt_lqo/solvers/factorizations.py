"""LU factorizations of large matrices: the default way to do a shifted solve."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import SuperLU, splu

from .._common import Array, Matrix
from .._matrices import (
    dense,
    diagonal_pivot_lu,
    has_positive_pivots,
    is_positive_definite,
    working_form,
)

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

    def __init__(self, matrix: Matrix) -> None:
        matrix = working_form(matrix)
        self._matrix = matrix if isinstance(matrix, np.ndarray) else None
        self._is_real = not np.iscomplexobj(matrix)
        self._factors: SuperLU | tuple[Array, Array]
        try:
            if isinstance(matrix, np.ndarray):
                self._factors = _dense_lu(matrix)
            else:
                self._factors = _sparse_lu(matrix.tocsc())
        except (MemoryError, RuntimeError, SystemError) as error:
            if "singular" in str(error):
                raise np.linalg.LinAlgError("the matrix is singular") from error
            # SuperLU reports a failed allocation in each of these three ways.
            raise MemoryError(
                f"the LU factors of a matrix with {matrix.shape[0]} rows do not fit in memory; "
                'use multigrid: reduce(..., solver="amg"), or --solver amg'
            ) from error

    def is_definite(self) -> bool:
        """Whether the matrix, which must be symmetric, is positive definite."""
        if self._matrix is not None:
            return is_positive_definite(self._matrix)
        return has_positive_pivots(self._factors)

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if np.iscomplexobj(rhs) and self._is_real:
            return self.solve(rhs.real, transposed) + 1j * self.solve(rhs.imag, transposed)
        if not isinstance(self._factors, tuple):
            return self._factors.solve(rhs, "T" if transposed else "N")
        return scipy.linalg.lu_solve(self._factors, rhs, int(transposed), check_finite=False)


def _dense_lu(matrix: Array) -> tuple[Array, Array]:
    lu, pivots, info = scipy.linalg.get_lapack_funcs("getrf", (matrix,))(matrix)
    if info:
        raise RuntimeError("singular")
    return lu, pivots


def _sparse_lu(matrix: scipy.sparse.csc_array) -> SuperLU:
    """Pivot on the diagonal, which keeps the fill low, unless that proves inaccurate."""
    try:
        lu = diagonal_pivot_lu(matrix)
    except RuntimeError as error:
        if "singular" not in str(error):  # a zero pivot need not mean a singular matrix
            raise
    else:
        wanted = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
        b = matrix @ wanted
        with np.errstate(all="ignore"):
            if np.all(abs(matrix @ lu.solve(b) - b) <= 1e-11 * (abs(matrix) @ wanted)):
                return lu
        del lu
    return splu(matrix)
