"""A fixed number of Arnoldi steps, on vectors that may be spread over several processes."""

from collections.abc import Callable

import numpy as np

from ..._common import Array


def ritz_values(
    operator: Callable[[Array], Array],
    start: Array,
    steps: int,
    inner: Callable[[Array, Array], Array] = lambda X, Y: X.T @ Y,
) -> tuple[Array, Array]:
    """Estimates of the operator's outer eigenvalues, and the norms of their residuals.

    Unlike ARPACK this does a known amount of work and reports what has not converged.
    """
    basis, H = np.zeros((len(start), steps), order="F"), np.zeros((steps + 1, steps), complex)
    v = start / np.sqrt(inner(start, start).item())
    for j in range(steps):
        basis = basis.astype(np.result_type(basis, v), copy=False)
        basis[:, j : j + 1] = v
        v, norm = operator(v), np.inf
        # Most of it lies along the latest two. A pass over all that removes little is the last.
        for first in (max(j - 1, 0), 0, 0):
            known = basis[:, first : j + 1]
            overlap = inner(known, v.conj()).conj()
            v = v - known @ overlap
            H[first : j + 1, j] += overlap[:, 0]
            before, norm = norm, np.sqrt(inner(v.conj(), v).real.item())
            if norm > 0.5 * before:
                break
        H[j + 1, j] = norm
        if norm <= 1e-14 * abs(H).max():
            break
        v = v / norm
    values, vectors = np.linalg.eig(H[: j + 1, : j + 1])
    return values, norm * abs(vectors[-1])
