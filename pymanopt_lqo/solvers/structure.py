"""Recognizing a structure,  mass · q'' + damping · q' + stiffness · q = fu,  in a pencil."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from .._common import Array, Matrix
from .._matrices import is_symmetric, is_zero, working_form
from .definiteness import is_semidefinite
from .factorizations import Solve
from .polynomial import Coefficient
from .rayleigh import Rayleigh
from .rigid import rigid_modes


@dataclass(frozen=True)
class Structure:
    """The blocks of A = [[0, I], [−stiffness, −damping]] and E = [[I, 0], [0, mass]]."""

    mass: Matrix
    damping: Matrix
    stiffness: Matrix

    @classmethod
    def of(cls, A: Matrix, E: Matrix | None) -> Structure | None:
        n, is_odd = divmod(A.shape[0], 2)
        if is_odd or A.diagonal()[:n].any() or (A.diagonal(n) != 1).any():
            return None
        E = scipy.sparse.eye_array(2 * n) if E is None else E
        A, E = scipy.sparse.csr_array(A), scipy.sparse.csr_array(E)
        positions, velocities = (scipy.sparse.eye_array(n, 2 * n, k=k) for k in (0, n))
        if not all(map(is_zero, (A[:n] - velocities, E[:n] - positions, E[n:, :n]))):
            return None
        return cls(*map(working_form, (E[n:, n:], -A[n:, n:], -A[n:, :n])))

    @cached_property
    def symmetric(self) -> tuple[bool, ...]:
        """Whether the stiffness, the damping and the mass are."""
        return tuple(map(is_symmetric, (self.stiffness, self.damping, self.mass)))

    @property
    def has_energy(self) -> bool:
        return self.symmetric[0] and self.symmetric[2]

    @cached_property
    def rigid(self) -> tuple[Array, float]:
        """Its ``rigid_modes``, which take a factorization."""
        return rigid_modes(self.stiffness, self.mass)

    @cached_property
    def rayleigh(self) -> Rayleigh:
        return Rayleigh.of(self.mass, self.damping, self.stiffness)

    def dissipates(self, may_factorize: bool) -> bool:
        """Whether the energy cannot grow, given that the stiffness is semidefinite.

        Rayleigh damping with a few dashpots shows that without a large factorization.
        """
        if not self.has_energy or not is_semidefinite(self.mass, may_factorize):
            return False
        damping = self.damping if self.symmetric[1] else (self.damping + self.damping.T) / 2
        matrices = self.mass, damping, self.stiffness
        fit = self.rayleigh if self.symmetric[1] else Rayleigh.of(*matrices)
        if fit.is_all:
            return True
        rest = fit.rest(*matrices)
        if np.count_nonzero(rest.diagonal()) < 0.2 * rest.shape[0] and is_semidefinite(rest, True):
            return True
        return is_semidefinite(damping, may_factorize)

    def at(self, shift: complex) -> Matrix:
        """p² mass + p damping + stiffness."""
        if not shift:
            return self.stiffness
        return shift**2 * self.mass + shift * self.damping + self.stiffness


def whole_solve(
    half_solve: Solve, mass: Coefficient, damping: Coefficient, shift: complex
) -> Solve:
    """Solves with pE − A, from solves with p² mass + p damping + stiffness."""

    def solve(rhs: Array) -> Array:
        top, bottom = np.split(rhs, 2)
        q = half_solve(bottom + shift * (mass @ top) + damping @ top)
        return np.vstack([q, shift * q - top])

    return solve
