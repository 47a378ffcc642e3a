"""Iterative refinement of direct solves that rounding has spoiled."""

from typing import cast

import numpy as np

from ..._common import EPS, Array
from .matrix import LocalMatrix, Sum
from .products import split_product
from .solver import Solve, Solver

# Solves that may be this far off are checked and refined. Lower costs solves on fine meshes.
_GOOD_ENOUGH = 1e-10
_MOST_STEPS = 8


class Refined:
    """Solves with the sum of the ``stiff`` terms and the ``others``, refined if they need it.

    The first solve shows whether they do. ``solver.rounding`` is told the relative error of a solve
    that refinement could not mend.
    """

    def __init__(self, solve: Solve, stiff: Sum, others: Sum, solver: Solver) -> None:
        self._stiff = [(factor, cast(LocalMatrix, matrix).entries) for factor, matrix in stiff]
        self._solve, self._others, self._solver = solve, others, solver
        self._is_good: bool | None = None

    def _rest(self, X: Array) -> Array:
        return np.sum([factor * matrix.accurate_product(X) for factor, matrix in self._others], 0)

    def __call__(self, rhs: Array) -> Array:
        X = self._solve(rhs)
        if self._is_good is None:
            terms = sum(abs(factor) * (abs(K) @ abs(X[:, :1])) for factor, K in self._stiff)
            sums = abs(rhs[:, :1]) + abs(self._rest(X[:, :1]))
            self._is_good = np.vdot(abs(X[:, :1]), EPS * terms - _GOOD_ENOUGH * sums) <= 0
        if self._is_good:
            return X
        change = np.inf
        for _ in range(_MOST_STEPS):
            forces = sum(factor * split_product(K, X) for factor, K in self._stiff)
            residual = rhs - self._rest(X) - forces
            correction, before = self._solve(residual), change
            change = float(np.linalg.norm(correction) / (np.linalg.norm(X) or 1))
            if not change < before:
                break
            X = X + correction
            # Each step gains as much as the last one did.
            if change * min(change / before if before < 1 else change, 1) < _GOOD_ENOUGH / 100:
                return X
        self._solver.rounding = max(self._solver.rounding, min(change, 1))
        return X
