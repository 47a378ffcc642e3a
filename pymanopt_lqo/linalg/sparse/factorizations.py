"""LU factorizations of large matrices: the default way to do a shifted solve."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._common import Array, Matrix
from ..._matrices import dense, is_positive_definite, working_form
from . import banded, supernodal
from .ordering import Ordering
from .superlu import OrderedLU, pivoting_anywhere, pivoting_on_diagonal

Solve = Callable[[Array], Array]
SparseFactors = OrderedLU | banded.Banded | supernodal.Supernodal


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
        self._factors: SparseFactors | tuple[Array, Array]
        ordering = ordering or Ordering()
        for factorize in (banded.factorize, supernodal.factorize):
            if factors := _if_accurate(factorize(matrix, ordering), matrix):
                self._factors = factors
                return
        try:
            if isinstance(matrix, np.ndarray):
                self._factors = _dense_lu(matrix)
            else:
                self._factors = _sparse_lu(matrix, ordering)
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
        return "LAPACK" if isinstance(self._factors, tuple) else self._factors.library

    @property
    def entries(self) -> int:
        return self._factors[0].size if isinstance(self._factors, tuple) else self._factors.nnz

    def is_definite(self) -> bool:
        """Whether the matrix, which must be symmetric, is positive definite."""
        if isinstance(self._factors, tuple):
            assert self._matrix is not None
            return is_positive_definite(self._matrix)
        return self._factors.is_definite()

    def __call__(self, rhs: Array) -> Array:
        return self.solve(rhs)

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if np.iscomplexobj(rhs) and self._is_real:
            return self.solve(rhs.real, transposed) + 1j * self.solve(rhs.imag, transposed)
        if isinstance(self._factors, tuple):
            return scipy.linalg.lu_solve(self._factors, rhs, int(transposed), check_finite=False)
        return self._factors.solve(rhs, "T" if transposed else "N")


def _dense_lu(matrix: Array) -> tuple[Array, Array]:
    lu, pivots, info = scipy.linalg.get_lapack_funcs("getrf", (matrix,))(matrix)
    if info:
        raise RuntimeError("singular")
    return lu, pivots


def _if_accurate(factors: SparseFactors | None, matrix: Matrix) -> SparseFactors | None:
    """The factors, if a solve is exact for a matrix that is close, row by row."""
    if factors is None:
        return None
    wanted = np.random.default_rng(0).uniform(1, 2, matrix.shape[:1])
    b = matrix @ wanted
    with np.errstate(all="ignore"):
        missed = abs(matrix @ factors.solve(b) - b)
        is_accurate = (missed <= 1e-11 * (abs(matrix) @ wanted)).all()
    return factors if is_accurate else None


def _sparse_lu(matrix: Matrix, ordering: Ordering) -> SparseFactors:
    return _if_accurate(pivoting_on_diagonal(matrix, ordering), matrix) or pivoting_anywhere(matrix)
