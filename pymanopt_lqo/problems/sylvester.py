"""The two large Sylvester equations behind the H2 error, solved exactly.

    A X + X Â' + B B̂' = 0        A'K + K Â − C'Ĉ − 2 Σᵢ Mᵢ X M̂ᵢ = 0

Here A and B stand for E⁻¹A and E⁻¹B, and Â is passed as its Schur form.
"""

import abc

import numpy as np

from .._common import Array
from ..linalg.dense.schur import SchurForm, solve_sylvester
from ..linalg.forms import Forms
from ..linalg.sparse.factorizations import LU, shifted
from ..linalg.sparse.ordering import Ordering
from ..projection.local.dynamics import Dynamics


class SylvesterSolver(abc.ABC):
    """Holds the large system's B, C and stacked M. A subclass supplies ``solve``."""

    def __init__(self, B: Array, C: Array, M: Forms) -> None:
        self.B, self.C, self.M = B, C, M

    @abc.abstractmethod
    def solve(self, small: SchurForm, F: Array, adjoint: bool = False) -> Array:
        """X with AX + XÂ' + F = 0, or with A'X + XÂ + F = 0."""

    def solve_X(self, small: SchurForm, B_hat: Array) -> Array:
        return self.solve(small, self.B @ B_hat.T)

    def solve_K(self, small: SchurForm, C_hat: Array, M_hat: Array, X: Array, MX: Array) -> Array:
        return self.solve(small, -self.C.T @ C_hat - 2 * (MX @ M_hat).sum(axis=0), adjoint=True)


class DenseSylvester(SylvesterSolver):
    """Uses one Schur form of A for every equation."""

    def __init__(self, form: SchurForm, B: Array, C: Array, M: Forms) -> None:
        super().__init__(B, C, M)
        self._form = form

    def solve(self, small: SchurForm, F: Array, adjoint: bool = False) -> Array:
        return solve_sylvester(self._form, small, F, adjoint)


class SparseSylvester(SylvesterSolver):
    """One LU per real pole or conjugate pair of Â (Benner, Köhler and Saak), until Â changes."""

    def __init__(self, dynamics: Dynamics, B: Array, C: Array, M: Forms) -> None:
        super().__init__(B, C, M)
        self._dynamics, self._ordering = dynamics, Ordering()
        self._small: SchurForm | None = None
        self._factors: dict[int, LU] = {}

    def solve(self, small: SchurForm, F: Array, adjoint: bool = False) -> Array:
        if small is not self._small:
            self._small, self._factors = small, {}
        assert small.V is not None and small.W is not None
        into, out = (small.V, small.W) if adjoint else (small.W, small.V)
        S = small.T if adjoint else small.T.T
        F, X = F @ into, np.zeros_like(F)
        starts = [i for i in range(len(S)) if i == 0 or not small.T[i, i - 1]]
        blocks = [slice(i, j) for i, j in zip(starts, [*starts[1:], len(S)])]
        for block in blocks if adjoint else reversed(blocks):
            rhs = F[:, block] + X @ S[:, block]
            pole = small.eigenvalues[block.start]
            if rhs.shape[1] == 1:
                X[:, block] = self._resolvent(block.start, pole.real, rhs, adjoint)
                continue
            # An eigenvector v of the 2 × 2 block gives Xv from one complex solve.
            (s00, s01), _ = S[block, block]
            v = np.array([[s01], [pole - s00]])
            Xv = self._resolvent(block.start, pole, rhs @ v, adjoint)
            X[:, block] = np.hstack([Xv.real, Xv.imag]) @ np.linalg.inv(np.hstack([v.real, v.imag]))
        return X @ out.T

    def _resolvent(self, key: int, pole: complex, rhs: Array, adjoint: bool) -> Array:
        """−(E⁻¹A + pole)⁻¹ rhs, or the same with the transpose."""
        dynamics = self._dynamics
        if key not in self._factors:
            self._factors[key] = LU(shifted(dynamics.A, dynamics.E, -pole), self._ordering)
        return resolvent(dynamics, self._factors[key], rhs, adjoint)


def resolvent(dynamics: Dynamics, factors: LU, rhs: Array, transposed: bool) -> Array:
    """(p − E⁻¹A)⁻¹ rhs, or the same with the transpose, given the factors of pE − A."""
    if transposed:
        return dynamics.times_E(factors.solve(rhs, transposed=True), transposed=True)
    return factors.solve(dynamics.times_E(rhs))
