"""A large model with a few of its poles moved into the left half-plane, by a low-rank change."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import Array
from ...linalg.sparse.matrix import LargeMatrix
from ...linalg.sparse.solver import Solve
from ...projection.first_order import FirstOrderModel, first_order
from ...projection.local.second_order import LocalStructure
from ...projection.model import Model, Stability, structure_terms


@dataclass(frozen=True)
class Invariant:
    """AV = EVΛ and W'A = ΛW'E with W'EV = I, and the stable matrix that is to replace Λ."""

    V: Array
    W: Array
    poles: Array
    moved: Array


class _Updated(LargeMatrix):
    """A matrix plus left · right', which is too small to change its scale."""

    def __init__(self, matrix: LargeMatrix, left: Array, right: Array, is_symmetric: bool) -> None:
        self._matrix, self._left, self._right = matrix, left, right
        self.diagonal, self.row_sizes = matrix.diagonal, matrix.row_sizes
        self.is_symmetric = is_symmetric and matrix.is_symmetric

    def __matmul__(self, X: Array) -> Array:
        return self._matrix @ X + self._left @ (self._right.T @ X)

    def accurate_product(self, X: Array) -> Array:
        return self._matrix.accurate_product(X) + self._left @ (self._right.T @ X)

    def transposed(self) -> _Updated:
        return _Updated(self._matrix.transposed(), self._right, self._left, self.is_symmetric)


class Deflated(FirstOrderModel):
    """A + EV(moved − Λ)W'E in place of A, and loads that do not reach V."""

    def __init__(self, model: Model, space: Invariant) -> None:
        self.source = self._old = old = first_order(model)
        self._space = space
        self._EV, self._EW = old.E @ space.V, old.E.transposed() @ space.W
        A = _Updated(old.A, self._EV @ (space.moved - space.poles), self._EW, False)
        loads = old.loads - self._EV @ (space.W.T @ old.loads)
        super().__init__(A, old.E, loads, old.outputs, old.solver)
        self.has_symmetric_mass, self.stability = False, Stability.UNKNOWN
        self.suspects = old.suspects
        self.masses, self.weigh = old.masses, old.weigh  # type: ignore[method-assign]
        self.over_masses, self.as_state = old.over_masses, old.as_state  # type: ignore[method-assign]

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        space, solve = self._space, self._old.factorize(shift, tolerance)
        small = np.linalg.inv(shift * np.eye(len(space.moved)) - space.moved)
        return _split_solve(solve, space.V, space.W, self._EV, self._EW, small)

    def rough_derivative(self, X: Array) -> Array:
        space = self._space
        change = (space.moved - space.poles) @ (self._EW.T @ X)
        return self._old.rough_derivative(X) + space.V @ change


class Anchored(Model):
    """A free structure whose rigid modes are held by springs and dampers, and are not loaded.

    Its space has the positions of those modes and then their velocities.
    """

    def __init__(self, old: Model, space: Invariant) -> None:
        assert isinstance(old, LocalStructure)
        k, matrices = len(space.poles) // 2, old.matrices
        self.source = self._old = old
        self._shapes = space.V[: len(old.loads), :k]
        self._inertia, self._held = old.mass @ self._shapes, np.hsplit(-space.moved[k:], 2)
        springs, dampers = (
            self._inertia @ x for x in np.hsplit((space.poles - space.moved)[k:], 2)
        )
        K, D = (
            _Updated(A, x, self._inertia, True)
            for A, x in ((matrices.K, springs), (matrices.D, dampers))
        )
        terms = structure_terms(K, D, old.mass, matrices.dampings)
        loads = old.loads - self._inertia @ (self._shapes.T @ old.loads)
        super().__init__(terms, loads, old.outputs, old.solver)
        self.massless_margin, self.massless_velocity = old.massless_margin, old.massless_velocity
        self.lowest_shift = float(self._held[0][0, 0] ** 0.5)

    @cached_property
    def stability(self) -> Stability:
        dissipates = self._old.matrices.dissipates(self.solver.is_exact)
        return Stability.DISSIPATIVE if dissipates else Stability.UNKNOWN

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        (stiffness, damping), shapes, inertia = self._held, self._shapes, self._inertia
        small = np.linalg.inv(stiffness + shift * damping + shift**2 * np.eye(len(damping)))
        return _split_solve(
            self._old.factorize(shift, tolerance), shapes, shapes, inertia, inertia, small
        )


def _split_solve(solve: Solve, V: Array, W: Array, EV: Array, EW: Array, small: Array) -> Solve:
    """The old solve off the space, and the small inverse on it."""

    def split_solve(rhs: Array) -> Array:
        along = W.T @ rhs
        X = solve(rhs - EV @ along)
        return X + V @ (small @ along - EW.T @ X)

    return split_solve
