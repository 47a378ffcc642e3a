"""Petrov-Galerkin projection: (Â, B̂, Ĉ, M̂) = (W'AV, W'B, CV, V'MV), with E⁻¹A and E⁻¹B."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common import Array
from .._matrices import symmetric_part
from ..linalg.dense.schur import SchurForm
from ..projection.outputs import Outputs
from ..systems.analysis import Analysis, StateSpace, SystemMatrices
from ..systems.system import LQOSystem, analysis_of, system_of


class Matrices(NamedTuple):
    """A reduced model, or a derivative with the same shapes. M is a 3-D stack."""

    A: Array
    B: Array
    C: Array
    M: Array


def as_system(
    model: StateSpace, like: SystemMatrices | Outputs, feedthrough: Array | float = 0
) -> LQOSystem:
    """With the D of ``like`` plus this one, and its quadratic outputs in the same places."""
    if not all(np.isfinite(x).all() for x in (model.A, model.B, model.C, model.M)):
        raise ValueError("the reduced model has entries that are not finite")
    return system_of(Analysis(SystemMatrices.of(model, like.D + feedthrough, like.places)))


class Projection:
    """The reduced model for bases W and V, and the chain rule back to them."""

    def __init__(self, system: LQOSystem, W: Array, V: Array) -> None:
        self.W, self.V = W, V
        analysis = analysis_of(system)
        self._dynamics, self._C, self._M = analysis.dynamics, system.C, analysis.forms
        self._B = analysis.input_matrix
        self._AV, self._MV = self._dynamics.apply(V), self._M @ V
        M = symmetric_part(V.T @ self._MV)
        self.model = Matrices(W.T @ self._AV, W.T @ self._B, self._C @ V, M)

    @cached_property
    def schur(self) -> SchurForm:
        return SchurForm.of(self.model.A)

    @cached_property
    def _AtW(self) -> Array:
        return self._dynamics.apply(self.W, transposed=True)

    def push_forward(self, dW: Array, dV: Array) -> Matrices:
        """The change of the model."""
        dM = 2 * symmetric_part(dV.T @ self._MV)
        return Matrices(dW.T @ self._AV + self._AtW.T @ dV, dW.T @ self._B, self._C @ dV, dM)

    def pull_back(self, G: Matrices) -> tuple[Array, Array]:
        """The gradients in W and V, from the gradient in the model (Theorem 1)."""
        G_V = self._AtW @ G.A + self._C.T @ G.C + 2 * (self._MV @ G.M).sum(axis=0)
        return self._AV @ G.A.T + self._B @ G.B.T, G_V

    def pull_back_change(
        self, G: Matrices, dG: Matrices, dW: Array, dV: Array
    ) -> tuple[Array, Array]:
        """The derivative of ``pull_back(G)`` when G, W and V all change."""
        H_W, H_V = self.pull_back(dG)
        H_V += self._dynamics.apply(dW, transposed=True) @ G.A
        H_V += 2 * (self._M @ dV @ G.M).sum(axis=0)
        return H_W + self._dynamics.apply(dV) @ G.A.T, H_V
