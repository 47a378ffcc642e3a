"""A model as low-rank ADI sees it:  E x' = Ax + Bu,  with a structure's state (q, q') as x."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._common import Array
from ..linalg.sparse.arnoldi import ritz_values
from ..linalg.sparse.matrix import Identity, LargeMatrix
from ..linalg.sparse.solver import Solve, Solver
from .model import Model, Stability, first_order_terms
from .outputs import Outputs


class FirstOrderModel(Model):
    """S(s) = sE − A. Its direct solves are refined where they need it."""

    suspects: tuple[complex, ...] = ()  # places where an unstable pole may lie

    def __init__(
        self, A: LargeMatrix, E: LargeMatrix, loads: Array, outputs: Outputs, solver: Solver
    ) -> None:
        super().__init__(first_order_terms(A, E), loads, outputs, solver)
        self.A, self.E = A, E

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        return self.refined(super().new_factorization(shift, tolerance), shift)

    @cached_property
    def stability(self) -> Stability:
        """Dissipative means A + A' < 0, with a symmetric and definite E."""
        has_energy = self.has_symmetric_mass and self.E.is_definite(1, self.solver.proves_definite)
        is_dissipative = has_energy and self.A.is_definite(-1, self.solver.proves_definite)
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


def first_order(model: Model) -> FirstOrderModel:
    """The same model as E x' = Ax + Bu, with the same solver."""
    return model if isinstance(model, FirstOrderModel) else Flattened(model.viscous())


class Flattened(FirstOrderModel):
    """With x = (q, q'): A = [[0, I], [−stiffness, −damping]] and E = [[I, 0], [0, mass]].

    Only the structure's half-size matrix is factorized.
    """

    def __init__(self, structure: Model) -> None:
        self.source = self._structure = structure
        identity = Identity(len(structure.loads))
        forces = [
            (1, j, -term.weight * term.powers[j], term.matrix)
            for term in structure.terms
            for j in (0, 1)
            if term.powers[j]
        ]
        A = _Blocks([(0, 1, 1, identity), *forces])
        E = _Blocks([(0, 0, 1, identity), (1, 1, 1, structure.mass)])
        B = np.vstack([0 * structure.loads, structure.loads])
        if (w := structure.massless_velocity) is not None:
            B = B + A @ np.vstack([0 * w, w])
        super().__init__(A, E, B, replace(structure.outputs, blocks=1), structure.solver)

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        structure = self._structure
        solve_half = structure.factorize(shift, tolerance)
        if not structure.source:  # a low-rank change has no entries to refine with
            solve_half = structure.refined(solve_half, shift)
        # The terms of (S(p) − stiffness) / p.
        slopes = [
            (x.weight * (x.powers[1] + shift * x.powers[2]), x.matrix) for x in structure.terms
        ]

        def solve(rhs: Array) -> Array:
            top, bottom = np.split(rhs, 2)
            q = solve_half(sum((c * (matrix @ top) for c, matrix in slopes if c), bottom))
            return np.vstack([q, shift * q - top])

        return solve

    def weigh(self, X: Array) -> Array:
        """SE is the energy: only then do projections keep the damping."""
        K = self._structure.stiffness
        if not (self.E.is_symmetric and self.processes.everywhere(K.diagonal > 0)):
            return super().weigh(X)
        q, v = np.split(X, 2)
        return np.vstack([K @ q if K.is_symmetric else (K @ q + K.transposed() @ q) / 2, v])


class _Blocks(LargeMatrix):
    """2 × 2 blocks, each a sum of entries (row, column, factor, matrix)."""

    def __init__(self, entries: list[tuple[int, int, float, LargeMatrix]]) -> None:
        self._entries = entries
        diagonal, sizes = np.zeros((2, 2, len(entries[0][3].diagonal)))
        for i, j, factor, matrix in entries:
            diagonal[i] += factor * (i == j) * matrix.diagonal
            sizes[i] = np.maximum(sizes[i], abs(factor) * matrix.row_sizes)
        self.diagonal, self.row_sizes = diagonal.ravel(), sizes.ravel()
        self.is_symmetric = all(i == j and matrix.is_symmetric for i, j, _, matrix in entries)

    def _product(self, X: Array, times: Callable[[LargeMatrix, Array], Array]) -> Array:
        product = np.zeros_like(X)
        for i, j, factor, matrix in self._entries:
            np.split(product, 2)[i] += factor * times(matrix, np.split(X, 2)[j])
        return product

    def __matmul__(self, X: Array) -> Array:
        return self._product(X, lambda matrix, x: matrix @ x)

    def accurate_product(self, X: Array) -> Array:
        return self._product(X, lambda matrix, x: matrix.accurate_product(x))

    def transposed(self) -> _Blocks:
        return _Blocks([(j, i, c, matrix.transposed()) for i, j, c, matrix in self._entries])
