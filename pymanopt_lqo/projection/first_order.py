"""A large model  E x' = Ax + Bu,  with what low-rank ADI asks of it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._common import Array
from ..linalg.sparse.arnoldi import ritz_values
from ..linalg.sparse.matrix import Identity, LargeMatrix
from ..linalg.sparse.processes import Processes
from ..linalg.sparse.refinement import Refined
from ..linalg.sparse.solver import Solve, Solver
from .model import LargeModel, Outputs, Stability, Term


class FirstOrderModel(LargeModel):
    """S(s) = sE − A. Its direct solves are refined where they need it."""

    suspects: tuple[complex, ...] = ()  # places where an unstable pole may lie

    def __init__(
        self,
        A: LargeMatrix,
        E: LargeMatrix,
        loads: Array,
        outputs: Outputs,
        solver: Solver,
        processes: Processes,
    ) -> None:
        super().__init__((Term((-1, 0), A), Term((0, 1), E)), loads, outputs, solver, processes)
        self.A, self.E = A, E

    def first_order(self) -> FirstOrderModel:
        return self

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        solve = super().new_factorization(shift, tolerance)
        return Refined(solve, self.at(shift), self.solver) if self.solver.is_exact else solve

    @cached_property
    def stability(self) -> Stability:
        """Dissipative means A + A' < 0, with a symmetric and definite E."""
        has_energy = self.has_symmetric_mass and self.E.is_definite(1, self.solver)
        is_dissipative = has_energy and self.A.is_definite(-1, self.solver)
        return Stability.DISSIPATIVE if is_dissipative else Stability.UNKNOWN

    @cached_property
    def has_symmetric_mass(self) -> bool:
        """Whether E is symmetric, and Lanczos finds no negative eigenvalue."""
        E, processes = self.E, self.processes
        if isinstance(E, Identity) or not E.is_symmetric:
            return E.is_symmetric
        if not processes.everywhere((E.diagonal > 0) | (E.row_sizes == 0)):
            return False
        scales = np.where(E.diagonal > 0, E.diagonal, np.inf)[:, None] ** -0.5
        start = processes.random_vector(len(scales))
        values, _ = ritz_values(lambda v: scales * (E @ (scales * v)), start, 12, processes.inner)
        return processes.agree(bool(values.real.min() > -1e-9))

    @property
    def is_self_adjoint(self) -> bool:
        """Then the poles of all projections are real."""
        return self.has_symmetric_mass and self.A.is_symmetric

    @cached_property
    def masses(self) -> Array:
        """A diagonal matrix like E. Unless E is symmetric, its own may be tiny beside its rows."""
        E = self.E
        return E.diagonal if self.has_symmetric_mass else np.copysign(E.row_sizes, E.diagonal)

    def over_masses(self, X: Array) -> Array:
        """A rough E⁻¹X."""
        return X / np.where(self.masses == 0, np.inf, self.masses)[:, None]

    def rough_derivative(self, X: Array) -> Array:
        """A rough E⁻¹AX."""
        return self.over_masses(self.A @ X)

    def as_state(self, R: Array) -> Array:
        """A state that is much like the very start of the response to the load R."""
        return R

    def weigh(self, X: Array) -> Array:
        """SX, for an S that makes SE symmetric and positive."""
        return X if self.has_symmetric_mass else self.E.transposed() @ X
