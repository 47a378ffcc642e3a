"""Small invariant subspaces of a large model, by inverse iteration on a block of vectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from .._common import Array
from ..solvers.factorizations import shifted
from ..solvers.solver import DirectSolver
from .dynamics import Dynamics

_BLOCK, _STEPS = 10, 12
# Poles this many times further from the shift than the nearest still go with it.
_CLUSTER = 30


def spaces_near(dynamics: Dynamics, shift: complex, solver: DirectSolver) -> tuple[Array, Array]:
    """Real bases of the right and the left invariant subspace of the poles nearest to the shift."""
    factors, n = solver.factors(shifted(dynamics.A, dynamics.E, shift)), dynamics.A.shape[0]
    right = _dominant(lambda X: factors.solve(dynamics.times_E(X)), n)
    left = _dominant(lambda X: factors.solve(dynamics.times_E(X, True), True), n, right.shape[1])
    return np.hstack([right.real, right.imag]), np.hstack([left.real, left.imag])


def _dominant(operator: Callable[[Array], Array], n: int, count: int | None = None) -> Array:
    X = np.random.default_rng(0).standard_normal((n, min(_BLOCK, n)))
    for _ in range(_STEPS):
        X = np.linalg.qr(operator(X))[0]
    small = X.conj().T @ operator(X)
    sizes = np.append(np.sort(abs(np.linalg.eigvals(small)))[::-1], 0)
    count = count or int((sizes >= sizes[0] / _CLUSTER).sum())
    cut = (sizes[count - 1] + sizes[count]) / 2
    U = scipy.linalg.schur(small + 0j, sort=lambda value: abs(value) > cut)[1]
    return X @ U[:, :count]
