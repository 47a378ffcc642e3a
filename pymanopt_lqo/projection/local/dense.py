"""Everything that follows from one Schur form of a system's E⁻¹A."""

import contextlib
from functools import cached_property

import numpy as np

from ..._common import Array, Matrix
from ..._matrices import dense, is_positive_definite, squared_norm, symmetric_part
from ...linalg.dense.lyapunov import gramian_factor
from ...linalg.dense.normal_form import NormalForm
from ...linalg.dense.schur import SchurForm, UnstableError, solve_sylvester
from ...linalg.forms import Forms
from ...linalg.sparse.products import split_product
from .dynamics import Dynamics
from .second_order import SecondOrder

# Up to this ratio of the fastest pole to the slowest, a Schur form is trusted. Beyond it, this
# relative error from rounding counts as too much.
_WIDEST_SPAN, _SPOILT = 1e8, 1e-6


class DenseAnalysis:
    """Computes each decomposition of a small model once.

    Args:
        dynamics, B, C, M: The model.
        known: The same, if they are a normal form already.

    Attributes:
        A, B: E⁻¹A and E⁻¹B.
    """

    def __init__(
        self, dynamics: Dynamics, B: Array, C: Matrix, M: Forms, known: NormalForm | None = None
    ) -> None:
        self.dynamics, self.given_B, self._known = dynamics, B, known
        self.C, self.M = dense(C), M

    def __reduce__(self) -> tuple[object, ...]:
        return DenseAnalysis, (self.dynamics, self.given_B, self.C, self.M, self._known)

    def for_inputs(self, chosen: Array) -> "DenseAnalysis":
        """With only these columns of B. Any Schur form is taken over."""
        twin = DenseAnalysis(self.dynamics, self.given_B[:, chosen], self.C, self.M)
        vars(twin).update({name: x for name, x in vars(self).items() if name in ("A", "schur")})
        return twin

    @cached_property
    def B(self) -> Array:
        return self.dynamics.solve_E(self.given_B)

    @cached_property
    def A(self) -> Array:
        return self.dynamics.to_dense()

    @cached_property
    def schur(self) -> SchurForm:
        if self._known:
            return self._known.schur
        if isinstance(self.dynamics, SecondOrder):
            with contextlib.suppress(np.linalg.LinAlgError):
                return _modal_schur_form(self.dynamics)
        return SchurForm.balanced(self.A)

    @cached_property
    def rounding(self) -> float:
        """An estimate of the relative error that rounding has left in the normal form.

        The true cross Gramian of x and z solves AX + Xa' + Bq' = 0. Its gap from Z follows from
        residuals taken with extra digits, and shows about half of the squared error.
        """
        if self._known or not self.normal_form.squared_norm:
            return 0.0
        dynamics, (form, Z) = self.dynamics, self._normalized
        EZ = Z if dynamics.E is None else split_product(dynamics.E, Z)
        residual = (
            split_product(dynamics.A, Z) - EZ @ form.A + (self.given_B - EZ @ form.B) @ form.B.T
        )
        gap = solve_sylvester(self.schur, form.schur, dynamics.solve_E(residual))
        change = squared_norm(self.C @ gap) + 4 * squared_norm(symmetric_part(Z.T @ (self.M @ gap)))
        return float(np.sqrt(2 * change / form.squared_norm))

    @cached_property
    def is_too_stiff(self) -> bool:
        """Whether the poles span so many decades that the Schur form has spoilt the slow ones."""
        schur = self.schur
        if abs(schur.T).max() < _WIDEST_SPAN * abs(schur.eigenvalues).min():
            return False
        return not schur.is_stable or self.rounding > _SPOILT

    def residual(self, points: Array, X: Array) -> Array:
        """B − (sE − A)X with extra digits, for an n × points × m array X."""
        flat, E = X.reshape(len(X), -1), self.dynamics.E
        AX, EX = split_product(self.dynamics.A, flat), flat if E is None else split_product(E, flat)
        return self.given_B[:, None] + AX.reshape(X.shape) - points[:, None] * EX.reshape(X.shape)

    @property
    def stable_schur(self) -> SchurForm:
        if not self.schur.is_stable:
            raise UnstableError(max(self.schur.eigenvalues, key=np.real))
        return self.schur

    @cached_property
    def _normalized(self) -> tuple[NormalForm, Array]:
        if self._known and self.stable_schur:
            return self._known, np.eye(len(self.A))
        return NormalForm.of(self.stable_schur, self.B, self.C, self.M)

    @property
    def normal_form(self) -> NormalForm:
        return self._normalized[0]

    @property
    def controllability_factor(self) -> Array:
        return self._normalized[1]

    @cached_property
    def observability_factor(self) -> Array:
        outputs = np.hstack([self.C.T, *(self.M @ self.controllability_factor)])
        return gramian_factor(self.stable_schur.transposed(), outputs)[0]

    @cached_property
    def paper_weight(self) -> Array:
        """H with A'H + HA + I = 0."""
        schur = self.stable_schur
        return symmetric_part(solve_sylvester(schur, schur, np.eye(len(self.A)), adjoint=True))

    @cached_property
    def observability_weight(self) -> Array:
        """Q + εH, with the smallest ε at which the guarantee survives rounding."""
        Q, H = self.observability_factor @ self.observability_factor.T, self.paper_weight
        H = H * (np.linalg.norm(Q) / np.linalg.norm(H))
        for share in 10.0 ** np.arange(-10, 1):
            weight = symmetric_part(Q + share * H)
            decays = self.decays_in(weight) and self.decays_in(Q + share * H / 4)
            if decays and is_positive_definite(weight):
                break
        return weight

    def decays_in(self, H: Array) -> bool:
        """Whether A'H + HA is negative definite."""
        return is_positive_definite(-symmetric_part(H @ self.A))


def _modal_schur_form(structure: SecondOrder) -> SchurForm:
    """The Schur form of E⁻¹A from the modes. Forming E⁻¹A would round the low ones away."""
    modes = structure.all_modes()
    ode = modes.ode()[0]
    # The QR algorithm keeps the slow poles of a graded matrix if its largest rows come first.
    order = np.argsort(-abs(ode.A).max(axis=1), kind="stable")
    form = SchurForm.balanced(ode.A[np.ix_(order, order)])
    duals = [structure.mass @ X for X in (ode.positions / modes.masses.repeat(2), ode.velocities)]
    return SchurForm(
        form.T,
        np.vstack([ode.positions, ode.velocities])[:, order] @ form.V,
        np.vstack(duals)[:, order] @ form.W,
    )
