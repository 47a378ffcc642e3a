"""Structure in (A, E) that can be seen without a factorization."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._common import Array, Matrix
from .._matrices import is_symmetric, is_zero


def second_order_parts(A: Matrix, E: Matrix | None) -> tuple[Matrix, Matrix, Matrix] | None:
    """Mass, damping and stiffness, if the state is (q, q') and the first and last are symmetric."""
    n, is_odd = divmod(A.shape[0], 2)
    if is_odd or A.diagonal()[:n].any():
        return None
    E = scipy.sparse.eye_array(2 * n) if E is None else E
    A, E = scipy.sparse.csr_array(A), scipy.sparse.csr_array(E)
    positions, velocities = (scipy.sparse.eye_array(n, 2 * n, k=k) for k in (0, n))
    if not all(map(is_zero, (A[:n] - velocities, E[:n] - positions, E[n:, :n]))):
        return None
    mass, damping, stiffness = E[n:, n:], -A[n:, n:], -A[n:, :n]
    is_energy = all(is_symmetric(x) and has_positive_minors(x) for x in (mass, stiffness))
    return (mass, damping, stiffness) if is_energy else None


def has_positive_minors(matrix: Matrix) -> bool:
    """Whether no 1 × 1 or 2 × 2 block of a symmetric matrix shows that it is indefinite."""
    entries, diagonal = scipy.sparse.coo_array(matrix), matrix.diagonal()
    roots = np.sqrt(abs(diagonal))
    bounds = (1 + 1e-9) * roots[entries.row] * roots[entries.col]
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


def diagonal_excess(diagonal: Array, absolute_row_sums: Array) -> Array:
    """By how much each diagonal entry exceeds the rest of its row; 0 within rounding."""
    excess = 2 * diagonal - absolute_row_sums
    return np.where(abs(excess) <= 1e-14 * absolute_row_sums, 0, excess)
