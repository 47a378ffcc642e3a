"""The invariant subspaces of a large model's unstable poles, by inverse iteration on a block."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common import EPS, Array
from ...linalg.sparse.factorizations import shifted
from ...linalg.sparse.solver import DirectSolver
from ...projection.local.dynamics import Dynamics

_BLOCK, _STEPS = 10, 12
# The shift's distance from the pole, over its size or the slow rate, in each try. Closer converges
# faster among a crowd of poles, and blurs a double one.
_OFFSETS = 1e-4, 1e-7, 1e-10
# A Ritz vector whose residual is below this has converged.
_CONVERGED = 1e-8


class _Ritz(NamedTuple):
    """Of an operator on the orthonormal block X, where it acts as ``small``."""

    X: Array
    small: Array
    values: Array
    vectors: Array
    residuals: Array

    @classmethod
    def of(cls, operator: Callable[[Array], Array], n: int) -> _Ritz:
        X = np.random.default_rng(0).standard_normal((n, min(_BLOCK, n)))
        for _ in range(_STEPS):
            X = np.linalg.qr(operator(X))[0]
        images = operator(X)
        values, mix = np.linalg.eig(small := X.conj().T @ images)
        gaps = np.linalg.norm(images @ mix - X @ mix * values, axis=0)
        return cls(X, small, values, X @ mix, gaps / (abs(values) + 1e-300))

    def space(self, wanted: Array) -> Array:
        """A real basis for these values. Their own vectors may be parallel."""

        def is_wanted(value: complex) -> bool:
            return bool(wanted[abs(self.values - value).argmin()])

        U = scipy.linalg.schur(self.small + 0j, sort=is_wanted)[1]
        basis = self.X @ U[:, : wanted.sum()]
        return np.hstack([basis.real, basis.imag])


def unstable_spaces(
    dynamics: Dynamics, pole: complex, rate: float, solver: DirectSolver
) -> tuple[Array, Array]:
    """The right and the left one, for the poles near this one that residuals show not to decay."""
    for share in _OFFSETS:
        offset = share * max(abs(pole), rate)
        shift = pole + offset if abs(pole.imag) > offset else pole.real + offset
        right, left = _both_sides(dynamics, shift, solver)
        if right.residuals[abs(right.values).argmax()] < _CONVERGED:
            break
    partners = abs(right.values[:, None] - left.values).argmin(axis=1)
    poles, V, W = shift - 1 / (right.values + 1e-300), right.vectors, left.vectors[:, partners]
    # How far rounding the entries of A can move each pole.
    terms = (abs(W) * (abs(dynamics.A) @ abs(V))).sum(axis=0)
    products = W * dynamics.times_E(V)
    masses = np.maximum(abs(products.sum(axis=0)), 1e-8 * abs(products).sum(axis=0))
    doubts = 10 * EPS * terms / (masses + 1e-300) + 1e-9 * abs(poles) + _CONVERGED * offset
    is_kept = (right.residuals < _CONVERGED) & (poles.real >= -doubts)
    nearest = (
        abs(left.values[:, None] - right.values[is_kept]).min(axis=1, initial=np.inf).argsort()
    )
    return right.space(is_kept), left.space(
        np.isin(np.arange(len(nearest)), nearest[: is_kept.sum()])
    )


def _both_sides(dynamics: Dynamics, shift: complex, solver: DirectSolver) -> tuple[_Ritz, _Ritz]:
    factors, n = solver.factors(shifted(dynamics.A, dynamics.E, shift)), dynamics.A.shape[0]
    right = _Ritz.of(lambda X: factors.solve(dynamics.times_E(X)), n)
    return right, _Ritz.of(lambda X: factors.solve(dynamics.times_E(X, True), True), n)
