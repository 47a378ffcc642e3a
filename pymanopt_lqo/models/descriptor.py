"""A large sparse pencil with a singular E, through a factorization far beyond its poles.

There pT = p(pE − A)⁻¹E is nearly the identity on the states that follow an ODE, and nilpotent on
the rest. That tells the two apart for any index up to 3, whatever the pattern of E.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._common import Array
from .._matrices import row_sizes
from ..solvers.definiteness import is_plainly_damped
from ..solvers.solver import Solve
from .dynamics import Dynamics
from .first_order import FirstOrderModel
from .model import LargeModel, Stability

# The far shift over the fastest rate, at first and with each further try. Higher separates in
# fewer steps, and loses more digits.
_FAR, _TRIES = 1e3, 3
_INDEX, _STEPS = 3, 4


class FarSolve:
    """The one factorization that outlives a change of shift, until it is released."""

    def __init__(self, shift: float, solve: Solve | None = None) -> None:
        self.shift, self.solve = shift, solve

    def __reduce__(self) -> tuple[object, ...]:
        return FarSolve, (self.shift,)


class Limit(NamedTuple):
    """X(s) = (sE − A)⁻¹B + N + growth, the last at the far shift, where ``size`` is X's own."""

    B: Array
    N: Array
    growth: Array
    size: Array
    far: FarSolve


def at_infinity(model: FirstOrderModel, dynamics: Dynamics) -> Limit:
    far = _fastest_rate(dynamics)
    for _ in range(_TRIES):
        far *= _FAR
        solve = model.new_factorization(far, 1e-13)
        if limit := _separated(model, dynamics, solve, far):
            return limit
    raise ValueError(
        "the constraints cannot be told from the fastest poles: the index is above 3, or E is "
        "nearly singular as well; give focus=Band(low, high) (--band)"
    )


def _separated(
    model: FirstOrderModel, dynamics: Dynamics, solve: Solve, far: float
) -> Limit | None:
    def near(X: Array) -> Array:
        return far * solve(model.E @ X)

    def faded(X: Array) -> Array:
        for _ in range(_STEPS):
            X = X - near(X)
        return X

    def is_tiny(X: Array, beside: Array) -> bool:
        sizes = [np.linalg.norm(model.E @ Y, axis=0) for Y in (X, beside)]
        return bool((sizes[0] <= 1e-9 * sizes[1]).all())

    X = solve(model.loads)
    N = rest = faded(X)
    growth = 0 * X
    if not is_tiny(rest, X):
        finite = X - rest
        for _ in range(_INDEX - 1):
            finite = finite - faded(finite)
        rest, terms = X - finite, [X - finite]
        for _ in range(_INDEX):
            terms.append(near(terms[-1]))
        if not (is_tiny(faded(finite), X) and is_tiny(terms.pop(), X)):
            return None
        N, growth = np.sum(terms, axis=0), np.hstack(terms[1:])
    B = model.loads - far * (model.E @ rest) + model.A @ rest
    # Rounding reaches the entries that are zero too, from their neighbours.
    assert dynamics.E is not None
    forces = (far * abs(dynamics.E) + abs(dynamics.A)) @ abs(X)
    size = abs(X) + abs(solve(forces * np.random.default_rng(0).uniform(0.5, 1, X.shape)))
    return Limit(B, np.where(abs(N) > 1e-11 * size, N, 0), growth, size, FarSolve(far, solve))


def _fastest_rate(dynamics: Dynamics) -> float:
    """From pairs of states that drive each other, which no unit changes."""
    assert dynamics.E is not None
    masses = row_sizes(dynamics.E)
    rates = scipy.sparse.diags_array(1 / np.where(masses > 0, masses, np.inf)) @ abs(dynamics.A)
    return float(rates.multiply(rates.T).max() ** 0.5 or rates.max() or 1)


class Descriptor(FirstOrderModel):
    """Keeps ADI's own vectors among the states that meet the constraints."""

    def __init__(self, model: LargeModel, dynamics: Dynamics, far: FarSolve) -> None:
        self.source = self._old = old = model.first_order()
        self._far = far
        super().__init__(old.A, old.E, old.loads, old.outputs, old.solver, old.processes)
        is_damped = self.has_symmetric_mass and is_plainly_damped(dynamics.A, old.E.diagonal > 0)
        self.stability = Stability.STABLE if is_damped else Stability.UNKNOWN

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        return self._old.new_factorization(shift, tolerance)

    def as_state(self, R: Array) -> Array:
        far = self._far
        far.solve = solve = far.solve or self.new_factorization(far.shift, 1e-13)
        return far.shift * solve(R)

    def over_masses(self, X: Array) -> Array:
        X = self.as_state(X)
        for _ in range(_INDEX):
            X = self.as_state(self.E @ X)
        return X

    def rough_derivative(self, X: Array) -> Array:
        """What breaks the constraints looks like a stable pole at the far shift."""
        return self.as_state(self.A @ X)

    def weigh(self, X: Array) -> Array:
        return self._old.weigh(X)

    def release(self) -> None:
        self._far.solve = None
        super().release()
