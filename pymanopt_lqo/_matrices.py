"""Turning what a user passes into float matrices, and asking simple questions of them."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from ._common import Array, Matrix, MatrixLike, Operator

# A sparse matrix with more of its entries than this is worked on as a dense one.
_FULL_SHARE = 0.2


def as_matrix(name: str, value: MatrixLike, shape: tuple[int, ...] | None = None) -> Matrix:
    """A read-only float copy of ``value``: an ndarray, or a CSR array if it is sparse."""
    if isinstance(value, scipy.sparse.linalg.LinearOperator):
        raise ValueError(f"{name} must be a dense or sparse matrix, not a LinearOperator")
    try:
        matrix: Matrix = value if scipy.sparse.issparse(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if matrix.dtype.kind == "c":
        raise ValueError(f"{name} has complex entries; only real systems are supported")
    if matrix.dtype.kind not in "biuf":
        check_constant(name, *matrix.flat)
        raise ValueError(f"{name} must hold real numbers, not {type(value).__name__} data")
    if matrix.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
    if scipy.sparse.issparse(matrix) and matrix.ndim == 2:
        matrix = scipy.sparse.csr_array(matrix.astype(float))
        matrix.sum_duplicates()
        entries = matrix.data
    else:
        matrix = entries = np.array(dense(matrix), dtype=float, ndmin=2, order="C")
    if not np.isfinite(entries).all():
        raise ValueError(f"{name} has entries that are not finite (NaN or inf)")
    if shape is not None and matrix.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has shape {matrix.shape}")
    return frozen(matrix)


def check_constant(name: str, *values: object) -> None:
    if any(hasattr(x, "parameters") for x in values):
        raise ValueError(f"{name} depends on parameters, so it belongs in a Family")


def frozen(matrix: Matrix) -> Matrix:
    """The same matrix, made read-only."""
    if isinstance(matrix, np.ndarray):
        matrix.flags.writeable = False
    else:
        matrix.sum_duplicates()  # or SciPy would try to sort it in place later
        matrix.data.flags.writeable = False
    return matrix


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def is_zero(matrix: Operator) -> bool:
    """Whether every entry is zero. An operator is taken to be nonzero."""
    if isinstance(matrix, scipy.sparse.linalg.LinearOperator):
        return False
    return not np.any(matrix.data if scipy.sparse.issparse(matrix) else matrix)


def is_symmetric(matrix: Matrix, tolerance: float = 1e-12) -> bool:
    """By one product each way, row by row, so that no unit hides another."""
    x = np.random.default_rng(0).uniform(1, 2, matrix.shape[:1])
    if (diagonal := abs(matrix.diagonal())).all():
        x /= np.sqrt(diagonal)
    return bool((abs(matrix @ x - x @ matrix) <= tolerance * (abs(matrix) @ x)).all())


def is_positive_definite(matrix: Matrix) -> bool:
    """Whether a symmetric matrix has a Cholesky factor."""
    if isinstance(matrix, np.ndarray):
        return bool(scipy.linalg.lapack.dpotrf(matrix)[1] == 0)
    try:
        lu = diagonal_pivot_lu(matrix.tocsc())
    except RuntimeError:
        return False
    return has_positive_pivots(lu)


def has_positive_pivots(lu: scipy.sparse.linalg.SuperLU) -> bool:
    """Whether the symmetric matrix behind these factors is positive definite."""
    is_positive = np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()
    for copy in (lu.L, lu.U):  # SciPy would keep these beside the factors
        copy.data, copy.indices = np.zeros(0), np.zeros(0, np.int32)
    return bool(is_positive)


def diagonal_pivot_lu(
    matrix: scipy.sparse.csc_array, is_ordered: bool = False
) -> scipy.sparse.linalg.SuperLU:
    """SuperLU of a CSC matrix in a minimum-degree order, pivoting on the diagonal if it can."""
    # In symmetric mode SuperLU's relaxed supernodes can cost a factor of 50 on an irregular
    # mesh. relax=1 turns them off, and needs no Cuthill-McKee pass, which adds fill on grids.
    return scipy.sparse.linalg.splu(
        matrix,
        permc_spec="NATURAL" if is_ordered else "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=4,  # 10 is a sixth faster on cubes, and up to a third slower on surfaces
        options={"SymmetricMode": True},
    )


def squared_norm(array: Array) -> float:
    """The sum of the squared entries."""
    return float(np.vdot(array, array))


def squares_by_output(C: Array, M: Array) -> Array:
    """The same for each row of C, and then for each matrix of the stack M."""
    return np.concatenate([(C**2).sum(axis=1), (M**2).sum(axis=(1, 2))])


def transpose(matrix: Matrix) -> Matrix:
    """Dense or CSR, as the matrix is."""
    return scipy.sparse.csr_array(matrix.T) if scipy.sparse.issparse(matrix) else matrix.T


def symmetric_part(matrices: Array) -> Array:
    """(M + M')/2, for one matrix or a stack of them."""
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def triangular_factor(tall: Array) -> Array:
    """The R of a real matrix's QR factorization. LAPACK's recursive form suits a tall one best."""
    if not (size := min(tall.shape)):
        return tall[:0]
    return np.triu(scipy.linalg.lapack.dgeqrt(min(size, 32), tall)[0][:size])


def thin_qr(tall: Array) -> tuple[Array, Array]:
    """The economic Q and R, by the same LAPACK routine as ``triangular_factor``."""
    size = min(tall.shape)
    packed, reflections, _ = scipy.linalg.lapack.dgeqrt(min(size, 32), tall)
    first = np.eye(len(tall), size, order="F")
    Q = scipy.linalg.lapack.dgemqrt(packed[:, :size], reflections, first, overwrite_c=True)[0]
    return Q, np.triu(packed[:size])


def working_form(matrix: Matrix) -> Matrix:
    """A sparse matrix that is mostly full is faster as a dense one."""
    if isinstance(matrix, np.ndarray) or matrix.nnz <= _FULL_SHARE * math.prod(matrix.shape):
        return matrix
    return matrix.toarray()


def repeated(block: Array, count: int) -> Array:
    """The block diagonal matrix with so many copies. SciPy's function is slow for small ones."""
    return (np.eye(count)[:, None, :, None] * block[:, None]).reshape(count * len(block), -1)


def stacked(matrices: list[Matrix]) -> Matrix:
    """One below the other, and sparse if any is."""
    if any(map(scipy.sparse.issparse, matrices)):
        return scipy.sparse.vstack(list(map(scipy.sparse.csr_array, matrices)), format="csr")
    return np.vstack(matrices)


def bordered(old: Array, across: Array, new: Array) -> Array:
    """The symmetric matrix, or stack of them, with these three blocks."""
    return np.concatenate(
        [np.concatenate(row, -1) for row in ((old, across), (across.swapaxes(-1, -2), new))], -2
    )


def row_sizes(matrix: Matrix) -> Array:
    """The largest absolute entry of each row."""
    rows = scipy.sparse.csr_array(matrix)
    largest = np.maximum.reduceat(np.append(abs(rows.data), 0), rows.indptr[:-1])
    return np.where(np.diff(rows.indptr), largest, 0)


def with_short_indices(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """SciPy's graph routines take no others."""
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return scipy.sparse.csr_array(parts, matrix.shape)


def scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    """diag(factors) · matrix, dense or sparse as the matrix is."""
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    return scipy.sparse.diags_array(factors, format="csr") @ matrix
