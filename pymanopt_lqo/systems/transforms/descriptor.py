"""A large sparse model with a singular E, whose loads leave nothing to follow them at once."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ..._common import Array
from ..._matrices import row_sizes
from ...linalg.sparse.definiteness import is_plainly_damped, is_plainly_passive
from ...linalg.sparse.invertibility import is_invertible
from ...linalg.sparse.laurent import Laurent
from ...linalg.sparse.solver import Solve
from ...projection.first_order import FirstOrderModel, first_order
from ...projection.local.dynamics import Dynamics
from ...projection.model import Model, Stability


class Descriptor(FirstOrderModel):
    """Keeps ADI's own vectors among the states that meet the constraints."""

    def __init__(self, model: Model, dynamics: Dynamics, laurent: Laurent) -> None:
        self.source = self._old = old = first_order(model)
        super().__init__(old.A, old.E, old.loads, old.outputs, old.solver)
        self._laurent, self._rate, A = laurent, _fastest_rate(dynamics), dynamics.A
        is_stable = self.has_symmetric_mass and (
            is_plainly_damped(A, old.E.diagonal > 0) or (is_plainly_passive(A) and is_invertible(A))
        )
        self.stability = Stability.STABLE if is_stable else Stability.UNKNOWN

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        return self._old.new_factorization(shift, tolerance)

    def as_state(self, R: Array) -> Array:
        return self._laurent(R).start

    def over_masses(self, X: Array) -> Array:
        return self.as_state(X)

    def rough_derivative(self, X: Array) -> Array:
        """A rough E⁻¹AX, in which a part that breaks the constraints decays like a fast pole."""
        return self.as_state(self.A @ X + self._rate * (self.E @ X)) - self._rate * X

    def weigh(self, X: Array) -> Array:
        return self._old.weigh(X)

    def release(self) -> None:
        self._laurent.release()
        super().release()


def _fastest_rate(dynamics: Dynamics) -> float:
    """The fastest rate of any two states that drive each other, which no unit changes."""
    assert dynamics.E is not None
    masses = row_sizes(dynamics.E)
    rates = scipy.sparse.diags_array(1 / np.where(masses > 0, masses, np.inf)) @ abs(dynamics.A)
    return float(rates.multiply(rates.T).max() ** 0.5 or rates.max() or 1)
