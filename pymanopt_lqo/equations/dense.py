"""Everything that follows from one Schur form of a system's E⁻¹A."""

from functools import cached_property

import numpy as np

from .._common import Array
from .._matrices import is_positive_definite, symmetric_part
from ..solvers.dynamics import Forms
from .lyapunov import gramian_factor
from .normal_form import NormalForm
from .schur import SchurForm, UnstableError, solve_sylvester


class DenseAnalysis:
    """Computes each decomposition once. A and B stand for E⁻¹A and E⁻¹B.

    ``known`` is for matrices that are a normal form already.
    """

    def __init__(
        self, A: Array, B: Array, C: Array, M: Forms, known: NormalForm | None = None
    ) -> None:
        self.A, self.B, self.C, self.M, self._known = A, B, C, M, known

    @cached_property
    def schur(self) -> SchurForm:
        return self._known.schur if self._known else SchurForm.balanced(self.A)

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
