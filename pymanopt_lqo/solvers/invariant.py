"""Small invariant subspaces of a large model, by inverse iteration on a block of vectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from .._common import EPS, Array
from .dynamics import Dynamics
from .factorizations import LU, shifted
from .products import Careful
from .structure import Structure

_BLOCK, _STEPS = 10, 12
# Poles this many times further from the shift than the nearest still go with it.
_CLUSTER = 30
# Exports with few digits blur rigid modes: up to this share of the stiffness's terms, and of the
# first elastic mode's squared frequency.
_BLURRED, _GAP = 1e-7, 1e-4


def rigid_modes(structure: Structure) -> tuple[Array, float]:
    """Its mass-orthonormal modes without stiffness, and the lowest frequency of the others."""
    K, mass, block = structure.stiffness, structure.mass, _BLOCK
    stiffnesses, n = abs(K.diagonal()), int(np.count_nonzero(mass.diagonal()))
    solve = LU(K + 1e3 * EPS * (np.median(stiffnesses) / mass.diagonal().mean() or 1) * mass).solve
    while True:
        X = np.random.default_rng(0).standard_normal((K.shape[0], min(block, n)))
        for _ in range(_STEPS // 2):
            X = np.linalg.qr(solve(mass @ X))[0]
        squares, mix = scipy.linalg.eigh(X.T @ (Careful(K) @ X), X.T @ (mass @ X))
        X = X @ mix
        shares = abs(squares) / (stiffnesses @ X**2 + 1e-300)
        count = int(np.append(shares <= 3 * EPS, False).argmin())
        largest = np.maximum.accumulate(abs(squares))
        for k in range(count + 1, len(squares)):
            if (
                shares[:k].max() <= _BLURRED
                and largest[k - 1] <= _GAP * squares[k]
                and (k in (3, 6) or squares[0] < 0)
            ):
                count = k
        if count < X.shape[1] or block >= n:
            return X[:, :count], float(abs(squares[min(count, len(squares) - 1)]) ** 0.5)
        block *= 2


def spaces_near(dynamics: Dynamics, shift: complex) -> tuple[Array, Array]:
    """Real bases of the right and the left invariant subspace of the poles nearest to the shift."""
    factors, n = LU(shifted(dynamics.A, dynamics.E, shift)), dynamics.A.shape[0]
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
