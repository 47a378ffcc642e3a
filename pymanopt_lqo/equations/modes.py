"""A small structure in the coordinates of its undamped modes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._common import EPS, Array
from .._matrices import dense
from ..solvers.products import Careful
from ..solvers.structure import Structure
from .schur import SchurForm


@dataclass(frozen=True)
class Modes:
    """q = shapes · η with  η'' + damping · η' + squares · η = shapes' f u.

    Its states are each mode's (scale · η, η') in turn, which are of one size in any units.

    Attributes:
        shapes: The mass-normalized modes, lowest first.
        squares: Their squared frequencies.
        scales: √(squares + rate²).
        damping: Exactly diagonal if it is so to rounding.
    """

    shapes: Array
    squares: Array
    scales: Array
    damping: Array

    @classmethod
    def of(cls, mass: Array, damping: Array, stiffness: Array, rate: float = 0) -> Modes:
        """Raises ``LinAlgError`` unless the mass and stiffness + rate² mass are definite.

        Singular values of Cholesky factors keep the low frequencies, which eigenvalues would lose.
        """
        L, R = np.linalg.cholesky(mass), np.linalg.cholesky(stiffness + rate**2 * mass)
        U, scales, _ = np.linalg.svd(scipy.linalg.solve_triangular(L, R, lower=True))
        shapes, scales = scipy.linalg.solve_triangular(L.T, U[:, ::-1]), scales[::-1]
        modal = shapes.T @ damping @ shapes
        own = np.diag(modal)
        # A coupling this weak changes the response by as little.
        floor = 1e-11 * np.sqrt(abs(np.outer(own, own))) + 100 * EPS * np.maximum.outer(own, own)
        if (abs(modal - np.diag(own)) <= floor).all():
            modal = np.diag(own)
        return cls(shapes, (scales - rate) * (scales + rate), scales, modal)

    @property
    def is_diagonal(self) -> bool:
        return np.count_nonzero(self.damping) == np.count_nonzero(np.diag(self.damping))

    def with_rigid_modes(self, energies: Array) -> Modes:
        """Zero for each lowest square that rounding the stiffness could have made.

        ``energies`` are those modes' Σ Kᵢᵢqᵢ², the size of the terms that cancel in q'Kq.
        """
        is_rigid = np.flatnonzero(abs(self.squares[: len(energies)]) <= 3 * EPS * energies)
        squares = self.squares.copy()
        squares[is_rigid] = 0
        return replace(self, squares=squares)

    def state_matrix(self) -> Array:
        A = np.zeros((2 * len(self.scales),) * 2)
        A[::2, 1::2], A[1::2, ::2] = np.diag(self.scales), np.diag(-self.squares / self.scales)
        A[1::2, 1::2] = -self.damping
        return A


def modal_schur_form(structure: Structure) -> SchurForm:
    """That of E⁻¹A, without forming it: its entries would round the low modes away.

    Raises ``LinAlgError`` unless the mass is definite.
    """
    matrices = structure.mass, structure.damping, structure.stiffness
    mass = dense(structure.mass)
    squares, rough = scipy.linalg.eigh(dense(structure.stiffness), mass, check_finite=False)
    projected = [rough.T @ (Careful(matrix) @ rough) for matrix in matrices]
    stiffnesses, own = abs(structure.stiffness.diagonal()), np.diag(projected[2])
    is_elastic = own > 100 * EPS * (stiffnesses @ rough**2)
    lowest = own[is_elastic].min(initial=abs(squares).max() or 1)
    rate = 0 if is_elastic.all() else np.sqrt(lowest + 2 * abs(own[~is_elastic]).max())
    modes = Modes.of(projected[0], projected[1], projected[2], rate)
    shapes = rough @ modes.shapes
    modes = modes.with_rigid_modes(stiffnesses @ shapes**2)
    form, duals = SchurForm.balanced(modes.state_matrix()), mass @ shapes
    assert form.V is not None and form.W is not None
    V = np.vstack([shapes / modes.scales @ form.V[::2], shapes @ form.V[1::2]])
    return SchurForm(
        form.T, V, np.vstack([duals * modes.scales @ form.W[::2], duals @ form.W[1::2]])
    )
