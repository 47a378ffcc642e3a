"""Discrete time, by the bilinear (Cayley) transform.

E x₊ = Ax + Bu has the Gramian of (A + E) x' = (A − E) x + √2 Bu.
"""

import numpy as np

from ..._common import Array
from ...linalg.sparse.arnoldi import ritz_values
from ...linalg.sparse.factorizations import shifted
from ...linalg.sparse.invertibility import is_invertible
from ...projection.local.dynamics import Dynamics
from ..analysis import Analysis, SystemMatrices

# Of the search for unstable poles. More finds those closer to the unit circle.
_STEPS = 60


class Bilinear:
    """A ``Transform`` that takes the pole z to s = (z − 1)/(z + 1), and keeps the states."""

    def __init__(self, outer: Analysis) -> None:
        matrices = outer.matrices
        A, E = -shifted(matrices.A, matrices.E, 1), -shifted(matrices.A, matrices.E, -1)
        if not outer.remembered(_has_no_pole_at_minus_one):
            raise ValueError("the discrete-time system has the pole -1, which is not supported")
        self._dt, dynamics = matrices.dt, Dynamics(A, E)
        if outer.is_large:
            dynamics.suspects = outer.remembered(_suspects)
        self.inner = Analysis(matrices._replace(dynamics=dynamics, B=2**0.5 * matrices.B, dt=None))

    def back(self, model: SystemMatrices) -> SystemMatrices:
        E = np.eye(len(model.A)) if model.E is None else model.E
        A, B = (np.linalg.solve(E - model.A, X) for X in (E + model.A, 2**0.5 * model.B))
        return model._replace(dynamics=Dynamics(A, None), B=B, dt=self._dt)

    def lift(self, basis: Array) -> Array:
        return basis


def _suspects(analysis: Analysis) -> tuple[complex, ...]:
    """Poles outside the unit circle are the outermost, which Arnoldi finds first."""
    start = np.random.default_rng(0).standard_normal((analysis.order, 1))
    z = ritz_values(analysis.dynamics.apply, start, _STEPS)[0]
    z = z[(abs(z) > 1) & (z.imag >= 0)]
    return tuple(complex((x - 1) / (x + 1)) for x in z[np.argsort(-abs(z))][:2])


def _has_no_pole_at_minus_one(analysis: Analysis) -> bool:
    return is_invertible(-shifted(analysis.matrices.A, analysis.matrices.E, -1))
