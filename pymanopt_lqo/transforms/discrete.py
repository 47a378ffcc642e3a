"""Discrete time. E x₊ = Ax + Bu has the Gramian of (A + E) x' = (A − E) x + √2 Bu."""

import numpy as np

from .._common import Array
from ..analysis import Analysis, SystemMatrices
from ..models.dynamics import Dynamics
from ..solvers.factorizations import shifted
from ..solvers.invertibility import is_invertible


class Bilinear:
    """A ``Transform`` that takes the pole z to s = (z − 1)/(z + 1), and keeps the states."""

    def __init__(self, outer: Analysis) -> None:
        matrices = outer.matrices
        A, E = -shifted(matrices.A, matrices.E, 1), -shifted(matrices.A, matrices.E, -1)
        if not outer.remembered(_has_no_pole_at_minus_one):
            raise ValueError("the discrete-time system has the pole -1, which is not supported")
        self._dt = matrices.dt
        self.inner = Analysis(
            matrices._replace(dynamics=Dynamics(A, E), B=2**0.5 * matrices.B, dt=None)
        )

    def back(self, model: SystemMatrices) -> SystemMatrices:
        E = np.eye(len(model.A)) if model.E is None else model.E
        A, B = (np.linalg.solve(E - model.A, X) for X in (E + model.A, 2**0.5 * model.B))
        return model._replace(dynamics=Dynamics(A, None), B=B, dt=self._dt)

    def lift(self, basis: Array) -> Array:
        return basis


def _has_no_pole_at_minus_one(analysis: Analysis) -> bool:
    return is_invertible(-shifted(analysis.matrices.A, analysis.matrices.E, -1))
