"""The squared H2 error of one reduced model, and its derivatives in that model's matrices.

    J = ‖Σ‖² − 2 tr(CXĈ') + tr(ĈP̂Ĉ') − 2 tr(X'MXM̂) + tr(P̂M̂P̂M̂)

X and K solve the equations in ``equations.sylvester``, and

    ÂP̂ + P̂Â' + B̂B̂' = 0        Â'L + LÂ + Ĉ'Ĉ + 2M̂P̂M̂ = 0
"""

from functools import cached_property

import numpy as np

from .._common import Array
from .._matrices import symmetric_part
from ..linalg.dense.schur import SchurForm, solve_sylvester
from .projection import Matrices
from .sylvester import SylvesterSolver


class H2Error:
    """Solves each equation when it is first needed, so cost and gradient share their work."""

    def __init__(self, solver: SylvesterSolver, model: Matrices, schur: SchurForm) -> None:
        self.solver, self.model, self.schur = solver, model, schur

    def _lyapunov(self, F: Array, adjoint: bool = False) -> Array:
        return symmetric_part(solve_sylvester(self.schur, self.schur, F, adjoint))

    @cached_property
    def X(self) -> Array:
        return self.solver.solve_X(self.schur, self.model.B)

    @cached_property
    def MX(self) -> Array:
        return self.solver.M @ self.X

    @cached_property
    def P(self) -> Array:
        return symmetric_part(self.schur.gramian(self.model.B))

    @cached_property
    def K(self) -> Array:
        return self.solver.solve_K(self.schur, self.model.C, self.model.M, self.X, self.MX)

    @cached_property
    def L(self) -> Array:
        _, _, C, M = self.model
        return self._lyapunov(C.T @ C + 2 * (M @ self.P @ M).sum(axis=0), adjoint=True)

    def excess(self) -> float:
        """J − ‖Σ‖²."""
        _, _, C, M = self.model
        linear = np.vdot(C @ self.P - 2 * self.solver.C @ self.X, C)
        return float(linear + np.vdot(self.P @ M @ self.P - 2 * self.X.T @ self.MX, M))

    @cached_property
    def gradient(self) -> Matrices:
        (_, B, C, M), X, P, K, L = self.model, self.X, self.P, self.K, self.L
        return Matrices(
            2 * (K.T @ X + L @ P),
            2 * (K.T @ self.solver.B + L @ B),
            2 * (C @ P - self.solver.C @ X),
            2 * symmetric_part(P @ M @ P - X.T @ self.MX),
        )

    def hessian(self, change: Matrices) -> Matrices:
        """The derivative of ``gradient`` along a change of the model."""
        (_, B, C, M), X, P, K, L = self.model, self.X, self.P, self.K, self.L
        (dA, dB, dC, dM), solver = change, self.solver
        dX = solver.solve(self.schur, X @ dA.T + solver.B @ dB.T)
        dP = self._lyapunov(2 * symmetric_part(dA @ P + dB @ B.T))
        dK = solve_K_change(solver, self.schur, K @ dA, dC, solver.M @ dX @ M + self.MX @ dM)
        quadratic = (4 * dM @ P @ M + 2 * M @ dP @ M).sum(axis=0)
        dL = self._lyapunov(symmetric_part(2 * L @ dA + 2 * C.T @ dC + quadratic), adjoint=True)
        return Matrices(
            2 * (dK.T @ X + K.T @ dX + dL @ P + L @ dP),
            2 * (dK.T @ solver.B + dL @ B + L @ dB),
            2 * (dC @ P + C @ dP - solver.C @ dX),
            2 * symmetric_part(2 * dP @ M @ P + P @ dM @ P - 2 * dX.T @ self.MX),
        )

    def gauss_newton(self, change: Matrices) -> Matrices:
        """What ``hessian`` would give if the full system were this reduced model."""
        (_, B, C, M), P, L, (dA, dB, dC, dM) = self.model, self.P, self.L, change
        # S is the Gramian between the state's change and the state, and N is its adjoint.
        S = solve_sylvester(self.schur, self.schur, dA @ P + dB @ B.T)
        source = dA.T @ L + dC.T @ C + 2 * ((M @ S + dM @ P) @ M).sum(axis=0)
        N = solve_sylvester(self.schur, self.schur, source, adjoint=True)
        return Matrices(
            2 * (L @ S + N.T @ P),
            2 * (L @ dB + N.T @ B),
            2 * (C @ S + dC @ P),
            2 * symmetric_part(2 * P @ M @ S + P @ dM @ P),
        )


def solve_K_change(
    solver: SylvesterSolver, schur: SchurForm, K_dA: Array, dC: Array, quadratic: Array
) -> Array:
    """dK, given K dÂ, dĈ and the stack of d(MᵢXM̂ᵢ)."""
    return solver.solve(schur, K_dA - solver.C.T @ dC - 2 * quadratic.sum(axis=0), adjoint=True)
