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
from .dynamics import Dynamics
from .factorizations import Solve
from .pencil import Pencil
from .wrapped import Wrapped

# The far shift over the fastest rate, at first and with each further try. Higher separates in
# fewer steps, and loses more digits.
_FAR, _TRIES = 1e3, 3
_INDEX, _STEPS = 3, 4


class Limit(NamedTuple):
    """X(s) = (sE − A)⁻¹B + N + growth, the last at the far shift, where ``size`` is X's own."""

    B: Array
    N: Array
    growth: Array
    size: Array
    far: float


def at_infinity(pencil: Pencil, dynamics: Dynamics) -> Limit:
    B, far, structure = pencil.B, _fastest_rate(dynamics), dynamics.structure
    if structure and structure.has_energy and pencil.polynomial.degree == 2:
        is_massless = structure.mass.diagonal() == 0
        is_held = (structure.stiffness.diagonal()[is_massless] > 0).all()
        if is_massless.any() and is_held and not pencil.polynomial.load[is_massless].any():
            return Limit(B, 0 * B, 0 * B, abs(B), _FAR * far)
    for _ in range(_TRIES):
        far *= _FAR
        solve = dynamics.kept_solve(far, lambda p: pencil.factorize(p, 1e-13))
        if limit := _separated(pencil, dynamics, solve, far):
            return limit
    raise ValueError(
        "the constraints cannot be told from the fastest poles: the index is above 3, or E is "
        "nearly singular as well; give focus=Band(low, high) (--band)"
    )


def _separated(pencil: Pencil, dynamics: Dynamics, solve: Solve, far: float) -> Limit | None:
    def near(X: Array) -> Array:
        return far * solve(pencil.times_E(X))

    def faded(X: Array) -> Array:
        for _ in range(_STEPS):
            X = X - near(X)
        return X

    def is_tiny(X: Array, beside: Array) -> bool:
        sizes = [np.linalg.norm(pencil.times_E(Y), axis=0) for Y in (X, beside)]
        return bool((sizes[0] <= 1e-9 * sizes[1]).all())

    X = solve(pencil.B)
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
    B = pencil.B - far * pencil.times_E(rest) + pencil.times_A(rest)
    # Rounding reaches the entries that are zero too, from their neighbours.
    assert dynamics.E is not None
    forces = (far * abs(dynamics.E) + abs(dynamics.A)) @ abs(X)
    size = abs(X) + abs(solve(forces * np.random.default_rng(0).uniform(0.5, 1, X.shape)))
    return Limit(B, np.where(abs(N) > 1e-11 * size, N, 0), growth, size, far)


def _fastest_rate(dynamics: Dynamics) -> float:
    """From pairs of states that drive each other, which no unit changes."""
    assert dynamics.E is not None
    masses = row_sizes(dynamics.E)
    rates = scipy.sparse.diags_array(1 / np.where(masses > 0, masses, np.inf)) @ abs(dynamics.A)
    return float(rates.multiply(rates.T).max() ** 0.5 or rates.max() or 1)


class Descriptor(Wrapped):
    """Keeps the expansion's own vectors among the states that meet the constraints."""

    def __init__(self, pencil: Pencil, dynamics: Dynamics, far: float) -> None:
        super().__init__(pencil)
        self._dynamics, self._far = dynamics, far

    def as_state(self, R: Array) -> Array:
        solve = self._dynamics.kept_solve(self._far, lambda p: self.pencil.factorize(p, 1e-13))
        return self._far * solve(R)

    def over_masses(self, X: Array) -> Array:
        X = self.as_state(X)
        for _ in range(_INDEX):
            X = self.as_state(self.times_E(X))
        return X

    def times_lumped(self, X: Array) -> Array:
        """What breaks the constraints looks like a stable pole at the far shift."""
        return self.as_state(self.times_A(X))

    def is_free(self) -> bool:
        return self.pencil.is_free()

    def release(self) -> None:
        self._dynamics.release()
        super().release()
