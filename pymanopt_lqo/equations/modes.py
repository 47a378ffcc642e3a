"""A small structure in the coordinates of its undamped modes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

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

    def is_rigid(
        self, lowest: Array, stiffnesses: Array, total: Callable[[Array], Array] = np.asarray
    ) -> bool:
        """Whether rounding the stiffness, with this diagonal, could have made the lowest mode."""
        return bool(self.squares[0] <= 3 * EPS * total(lowest[None] ** 2 @ stiffnesses).item())

    def state_matrix(self) -> Array:
        A = np.zeros((2 * len(self.scales),) * 2)
        A[::2, 1::2], A[1::2, ::2] = np.diag(self.scales), np.diag(-self.squares / self.scales)
        A[1::2, 1::2] = -self.damping
        return A


def modal_schur_form(structure: Structure) -> SchurForm:
    """That of E⁻¹A, without forming it: its entries would round the low modes away.

    Raises ``LinAlgError`` unless mass and stiffness are definite.
    """
    matrices = structure.mass, structure.damping, structure.stiffness
    mass = dense(structure.mass)
    rough = scipy.linalg.eigh(dense(structure.stiffness), mass, check_finite=False)[1]
    modes = Modes.of(*(rough.T @ (Careful(matrix) @ rough) for matrix in matrices))
    shapes = rough @ modes.shapes
    if modes.is_rigid(shapes[:, 0], structure.stiffness.diagonal()):
        raise np.linalg.LinAlgError("the stiffness is singular to working precision")
    form, duals = SchurForm.balanced(modes.state_matrix()), mass @ shapes
    assert form.V is not None and form.W is not None
    V = np.vstack([shapes / modes.scales @ form.V[::2], shapes @ form.V[1::2]])
    return SchurForm(
        form.T, V, np.vstack([duals * modes.scales @ form.W[::2], duals @ form.W[1::2]])
    )
