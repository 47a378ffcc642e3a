"""A large pencil with a few of its poles moved into the left half-plane, by a low-rank change."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._common import Array
from .dynamics import Dynamics
from .factorizations import Solve
from .pencil import Pencil
from .polynomial import Coefficient, Polynomial
from .wrapped import Wrapped


@dataclass(frozen=True)
class Invariant:
    """AV = EVΛ and W'A = ΛW'E with W'EV = I, and the stable matrix that is to replace Λ."""

    V: Array
    W: Array
    poles: Array
    moved: Array


@dataclass(frozen=True)
class _Updated:
    """A ``Coefficient`` plus left · right'."""

    matrix: Coefficient
    left: Array
    right: Array

    def __matmul__(self, X: Array) -> Array:
        return self.matrix @ X + self.left @ (self.right.T @ X)

    @property
    def T(self) -> _Updated:
        return _Updated(self.matrix.T, self.right, self.left)


class Deflated(Wrapped):
    """A + EV(moved − Λ)W'E in place of A."""

    def __init__(self, pencil: Pencil, dynamics: Dynamics, space: Invariant) -> None:
        super().__init__(pencil)
        self.space = space
        self._EV, self._EW = pencil.times_E(space.V), pencil.times_E(space.W, transposed=True)

    def _change(self, X: Array) -> Array:
        return (self.space.moved - self.space.poles) @ (self._EW.T @ X)

    def times_A(self, X: Array) -> Array:
        return self.pencil.times_A(X) + self._EV @ self._change(X)

    def times_lumped(self, X: Array) -> Array:
        return self.pencil.times_lumped(X) + self.space.V @ self._change(X)

    def factorize(self, shift: complex, tolerance: float) -> Solve:
        space, solve = self.space, self.pencil.factorize(shift, tolerance)
        small = np.linalg.inv(shift * np.eye(len(space.moved)) - space.moved)
        return _split_solve(solve, space.V, space.W, self._EV, self._EW, small)

    @cached_property
    def polynomial(self) -> Polynomial:
        old, change = self.pencil.first_order, self.space.poles - self.space.moved
        coefficients = (
            _Updated(old.coefficients[0], self._EV @ change, self._EW),
            old.coefficients[1],
        )
        return replace(
            old,
            coefficients=coefficients,
            symmetric=(False, old.symmetric[1]),
            factorize=self.factorize,
        )

    def dissipative_start(self, tolerance: float) -> tuple[float, Solve] | None:
        return None

    def is_plainly_stable(self) -> bool:
        return False


class Anchored(Deflated):
    """A free structure whose rigid modes are held by springs and dampers. It stays a structure.

    Its space has the positions of those modes and then their velocities.
    """

    def __init__(self, pencil: Pencil, dynamics: Dynamics, space: Invariant) -> None:
        super().__init__(pencil, dynamics, space)
        k, self._structure = len(space.poles) // 2, dynamics.structure
        self._shapes = space.V[: len(space.V) // 2, :k]
        self._inertia = pencil.polynomial.times_mass(self._shapes)
        self._held = np.hsplit(-space.moved[k:], 2)

    @cached_property
    def polynomial(self) -> Polynomial:
        old, k = self.pencil.polynomial, self._shapes.shape[1]
        changes = np.hsplit((self.space.poles - self.space.moved)[k:], 2)
        updated = [
            _Updated(A, self._inertia @ x, self._inertia) for A, x in zip(old.coefficients, changes)
        ]
        return replace(
            old, coefficients=(*updated, old.coefficients[2]), factorize=self._factorize_half
        )

    def _factorize_half(self, shift: complex, tolerance: float) -> Solve:
        (stiffness, damping), shapes, inertia = self._held, self._shapes, self._inertia
        small = np.linalg.inv(stiffness + shift * damping + shift**2 * np.eye(len(damping)))
        solve = self.pencil.polynomial.factorize(shift, tolerance)
        return _split_solve(solve, shapes, shapes, inertia, inertia, small)

    def dissipative_start(self, tolerance: float) -> tuple[float, Solve] | None:
        if self._structure is None or not self._structure.dissipates(self.is_exact):
            return None
        shift = float(self._held[0][0, 0] ** 0.5)
        return shift, self._factorize_half(shift, tolerance)


def _split_solve(solve: Solve, V: Array, W: Array, EV: Array, EW: Array, small: Array) -> Solve:
    """The old solve off the space, and the small inverse on it."""

    def split_solve(rhs: Array) -> Array:
        along = W.T @ rhs
        X = solve(rhs - EV @ along)
        return X + V @ (small @ along - EW.T @ X)

    return split_solve
