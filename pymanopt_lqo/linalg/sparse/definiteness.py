"""Showing that a symmetric matrix is definite, without a factorization where that is possible."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..._common import Array, Matrix
from ..._matrices import is_positive_definite
from .factorizations import LU

_MOST_PRODUCTS = 200
# Eigenvalues below this share of the diagonal count as zero.
_MARGIN = 1e-12


def is_semidefinite(matrix: Matrix, may_factorize: bool, margin: float = _MARGIN) -> bool:
    """For a symmetric matrix. Without a factorization, what is not disproved counts as true."""
    diagonal = matrix.diagonal()
    if not (support := diagonal > 0).all():
        if abs(matrix[~support]).sum():
            return False
        matrix, diagonal = matrix[support][:, support], diagonal[support]
    if not len(diagonal) or converges_with_positive_curvature(matrix):
        return True
    if not may_factorize:
        return has_positive_minors(matrix)
    return _has_positive_pivots(matrix, margin, LU)


def plus_transpose(A: Matrix) -> Matrix:
    """A + A', without the rounding that is left where they cancel."""
    both = A + A.T
    is_real = abs(both) > 1e-13 * abs(A)
    return both.multiply(is_real).tocsr() if hasattr(both, "multiply") else both * is_real


def is_well_definite(matrix: Matrix, margin: float) -> bool:
    """Whether a symmetric matrix stays definite without this share of its diagonal."""
    return bool(matrix.diagonal().min() > 0) and (
        converges_with_positive_curvature(matrix, margin)
        or _has_positive_pivots(matrix, -margin, LU)
    )


def is_surely_definite(matrix: Matrix, factorize: Callable[[Matrix], LU]) -> bool:
    """For a symmetric matrix. Rounding cannot make a singular one pass."""
    return has_positive_minors(matrix) and _has_positive_pivots(matrix, -_MARGIN, factorize)


def _has_positive_pivots(matrix: Matrix, share: float, factorize: Callable[[Matrix], LU]) -> bool:
    """Whether the matrix is definite once this share of its diagonal is added."""
    raised = matrix + scipy.sparse.diags_array(share * matrix.diagonal())
    if isinstance(raised, np.ndarray):
        return is_positive_definite(raised)
    try:
        return factorize(raised).is_definite()
    except np.linalg.LinAlgError:
        return False


def converges_with_positive_curvature(matrix: Matrix, margin: float = 0) -> bool:
    """Whether conjugate gradients show a matrix with a positive diagonal to be well definite.

    While every curvature is positive, the residual cannot shrink along an eigenvector whose value
    is not, and a random start has a part along each. A mass matrix passes in a few dozen products.
    """
    scales = matrix.diagonal() ** -0.5
    r = p = np.random.default_rng(0).standard_normal(len(scales))
    squared = r @ r
    for _ in range(_MOST_PRODUCTS):
        image = scales * (matrix @ (scales * p))
        if not (curvature := p @ image) > max(margin, 1e-8) * (p @ p):
            return False
        r = r - squared / curvature * image
        squared, before = r @ r, squared
        if squared < 1e-10:
            return True
        p = r + squared / before * p
    return False


def has_positive_minors(matrix: Matrix) -> bool:
    """Whether no 1 × 1 or 2 × 2 block of a symmetric matrix shows that it is indefinite."""
    entries, diagonal = scipy.sparse.coo_array(matrix), matrix.diagonal()
    roots = np.sqrt(abs(diagonal))
    bounds = (1 + 1e-6) * roots[entries.row] * roots[entries.col]
    return bool(diagonal.min() > 0 and (abs(entries.data) <= bounds).all())


def is_plainly_definite(matrix: Matrix) -> bool:
    """Whether diagonal dominance shows that the symmetric part is positive definite."""
    if isinstance(matrix, np.ndarray):
        return False
    S = matrix + matrix.T
    S.eliminate_zeros()
    excess = diagonal_excess(S.diagonal(), abs(S).sum(axis=1))
    if excess.min() < 0:
        return False
    # Weak dominance suffices if each connected part has one strictly dominant row.
    count, parts = connected_components(S, directed=False)
    return len(np.unique(parts[excess > 0])) == count


def is_plainly_passive(A: Matrix) -> bool:
    """Whether diagonal dominance shows A + A' ≤ 0. With E ≥ 0, no pole then has Re > 0."""
    S = -(A + A.T)
    return bool(diagonal_excess(S.diagonal(), abs(S).sum(axis=1)).min() >= 0)


def diagonal_excess(diagonal: Array, absolute_row_sums: Array) -> Array:
    """By how much each diagonal entry exceeds the rest of its row; 0 within rounding."""
    excess = 2 * diagonal - absolute_row_sums
    return np.where(abs(excess) <= 1e-14 * absolute_row_sums, 0, excess)


def is_plainly_damped(A: Matrix, has_mass: Array) -> bool:
    """Whether dominance shows A + A' < 0, on all states or on those that constraints hold."""
    if isinstance(A, np.ndarray):
        return False
    dynamic, algebraic = A[has_mass], A[~has_mass]
    forces, constraints = dynamic[:, ~has_mass], algebraic[:, has_mass].T
    do_no_work = not algebraic[:, ~has_mass].count_nonzero() and not min(
        (forces - sign * constraints).count_nonzero() for sign in (1, -1)
    )
    return is_plainly_definite(-(dynamic[:, has_mass] if do_no_work else A))
