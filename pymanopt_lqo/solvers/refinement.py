"""Iterative refinement of direct solves that rounding has spoiled."""

from collections.abc import Callable

import numpy as np

from .._common import EPS, Array
from .dynamics import Dynamics
from .factorizations import Solve
from .products import split_product

# Solves that may be this far off are checked and refined. Lower costs solves on fine meshes.
_GOOD_ENOUGH = 1e-10
_MOST_STEPS = 8


class Refined:
    """Solves with pE − A. The first one shows whether they need refinement.

    ``report`` is told the relative error of a solve that refinement could not mend.
    """

    def __init__(
        self, solve: Solve, dynamics: Dynamics, shift: complex, report: Callable[[float], None]
    ) -> None:
        self._solve, self._dynamics, self._shift, self._report = solve, dynamics, shift, report
        self._is_good: bool | None = None

    def __call__(self, rhs: Array) -> Array:
        X, dynamics = self._solve(rhs), self._dynamics
        if self._is_good is None:
            terms = abs(dynamics.A) @ abs(X[:, :1])
            sums = abs(rhs[:, :1]) + abs(self._shift * dynamics.times_E(X[:, :1]))
            self._is_good = np.vdot(abs(X[:, :1]), EPS * terms - _GOOD_ENOUGH * sums) <= 0
        if self._is_good:
            return X
        change = np.inf
        for _ in range(_MOST_STEPS):
            residual = rhs - self._shift * dynamics.times_E(X) + split_product(dynamics.A, X)
            correction, before = self._solve(residual), change
            change = float(np.linalg.norm(correction) / (np.linalg.norm(X) or 1))
            if not change < before:
                break
            X = X + correction
            # Each step gains as much as the last one did.
            if change * min(change / before if before < 1 else change, 1) < _GOOD_ENOUGH / 100:
                return X
        self._report(min(change, 1))
        return X
