"""A small structure near one frequency, in the modes that it has with its moduli frozen there.

With S(ω) = Σⱼ fⱼ(ω) Aⱼ, take F = S(ω₀) + 2ω₀² mass and the eigenvectors X of F⁻¹ mass. Then

    (FX)⁻¹ S(ω) X = I + Σⱼ (fⱼ(ω) − fⱼ of F) (FX)⁻¹AⱼX

is diagonal but for the change of the moduli since ω₀. So Jacobi's iteration solves at each
frequency in a few products, where a factorization would take as many as there are unknowns.
"""

import numpy as np
import scipy.linalg

from .._common import Array
from ..linalg.dense.resolvent import equilibrated_solve, times_samples

_MASS = 2  # its place among the matrices
# The iteration ends at this relative change, or after so many steps.
_SETTLED, _MOST_STEPS = 1e-11, 30


class FrozenModes:
    """The modes for a stack of matrices and their factors at ω₀.

    Attributes:
        left: (FX)⁻¹, whose rows say how a load excites each mode.
        quotients: For each matrix, the diagonal of (FX)⁻¹AⱼX.
    """

    def __init__(self, matrices: Array, factors: Array) -> None:
        self._factors = np.where(np.arange(len(factors)) == _MASS, -factors, factors)
        inverse = equilibrated_solve(
            np.tensordot(self._factors, matrices, 1), np.eye(matrices.shape[1])
        )
        values, self._right = scipy.linalg.eig(inverse @ matrices[_MASS], check_finite=False)
        self.left = np.linalg.solve(self._right, inverse)
        self._changing = [j for j in range(1, len(matrices)) if j != _MASS and matrices[j].any()]
        self._couplings = self.left @ matrices[self._changing] @ self._right
        self.quotients = np.zeros((len(matrices), len(values)), complex)
        self.quotients[_MASS] = values
        for j, coupling in zip(self._changing, self._couplings):
            self.quotients[j] = coupling.diagonal()
            np.fill_diagonal(coupling, 0)
        self.quotients[0] = 1 - self._factors @ self.quotients

    def solve(self, factors: Array, load: Array) -> Array:
        """For the factors at some frequencies and a k × m load. The caller checks the result."""
        diagonal = (self.quotients.T @ factors)[:, :, None]
        changes = (factors - self._factors[:, None])[self._changing, :, None]
        x = first = (self.left @ load)[:, None] / diagonal
        with np.errstate(all="ignore"):
            gains, step = -changes[:, None] / diagonal, first
            for _ in range(_MOST_STEPS):
                step = np.sum(
                    [g * times_samples(A, step) for g, A in zip(gains, self._couplings)], 0
                )
                x = x + step
                if not (abs(step).max(axis=0) > _SETTLED * abs(first).max(axis=0)).any():
                    break
            return times_samples(self._right, x)
