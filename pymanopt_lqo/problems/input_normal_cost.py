"""The H2 error as a function of an input-normal pair (Â, B̂) alone.

The best outputs for the pair are Ĉ = CX and M̂ = X'MX, which leaves J = ‖Σ‖² − ‖Ĉ‖² − ‖M̂‖².
"""

from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy.linalg import lapack

from .._common import EPS, Array, Point
from .._matrices import symmetric_part, triangular_factor
from ..linalg.dense.lyapunov import gramian_factor
from ..linalg.dense.normal_form import NormalForm
from ..linalg.dense.schur import SchurForm, solve_sylvester
from ..manifolds.input_normal import InputNormal, check_pair, normal_pair
from ..systems.system import LQOSystem, analysis_of
from .h2_error import solve_K_change
from .manifold_cost import StartingCost
from .projection import Matrices, Projection, as_system
from .reduced_matrices import outputs_on, sylvester
from .starts import krylov_bases, pair_of, stable_left_basis, truncated_form
from .sylvester import DenseSylvester, SylvesterSolver


class _Fit:
    """The best model with one pair.

    Subtracting norms rounds away small errors. Given the full system's normal form, a point
    where that matters switches to factored formulas, which cost about twice as much.
    """

    def __init__(
        self, solver: SylvesterSolver, full: NormalForm | None, scale: float, A: Array, B: Array
    ) -> None:
        self._solver, self._full, self._scale, self.A, self.B = solver, full, scale, A, B
        self.schur = SchurForm.of(A)

    @cached_property
    def X(self) -> Array:
        return self._solver.solve_X(self.schur, self.B)

    @cached_property
    def MX(self) -> Array:
        return self._solver.M @ self.X

    @cached_property
    def model(self) -> NormalForm:
        M = symmetric_part(self.X.T @ self.MX)
        return NormalForm(self.A, self.B, self._solver.C @ self.X, M, self.schur)

    @cached_property
    def _rough_value(self) -> float:
        return 1 - self._scale * self.model.squared_norm

    @cached_property
    def needs_care(self) -> bool:
        rounding = EPS * (10 + self.schur.stiffness)
        return self._full is not None and self._rough_value < 1e6 * rounding

    @cached_property
    def value(self) -> float:
        if (full := self._full) is None or not self.needs_care:
            return max(self._rough_value, EPS)
        return self._scale * full.squared_distance(self.model, self.X)

    @cached_property
    def adjoints(self) -> tuple[Array, Array, Array]:
        """K as a product of two matrices, and an upper Cholesky factor of L."""
        solver, C, M, r = self._solver, self.model.C, self.model.M, len(self.A)
        if self.needs_care and self._rough_value < 1e-10:
            F, a, q = gramian_factor(self.schur.transposed(), np.hstack([C.T, *(2**0.5 * M)]))
            outputs = np.hstack([solver.C.T, *(2**0.5 * self.MX)])
            K = solver.solve(SchurForm(a).transposed(), -outputs @ q.T, adjoint=True)
            floor = 1e-15 * np.linalg.norm(F) * np.eye(r)
            return K, F.T, triangular_factor(np.vstack([F.T, floor]))
        source = C.T @ C + 2 * (M @ M).sum(axis=0)
        L = solve_sylvester(self.schur, self.schur, source, adjoint=True)
        root, failed, floor = L, True, 1e-15 * abs(np.trace(L)) + 1e-300
        while failed:
            root, failed = lapack.dpotrf(L + floor * np.eye(r))
            floor *= 100
        return solver.solve_K(self.schur, C, M, self.X, self.MX), np.eye(r), root

    @cached_property
    def K(self) -> Array:
        return self.adjoints[0] @ self.adjoints[1]


class InputNormalCost(StartingCost[_Fit]):
    """(‖Σ‖² − ‖CX‖² − ‖X'MX‖²) / ‖Σ‖²."""

    def __init__(self, system: LQOSystem, manifold: InputNormal, solver: SylvesterSolver) -> None:
        self._full = None
        if isinstance(solver, DenseSylvester):
            # The points do not depend on the system's coordinates, so take the best ones.
            self._full = full = analysis_of(system).dense.normal_form
            solver = DenseSylvester(full.schur, full.B, full.C, full.M)
        super().__init__(manifold, analysis_of(system).squared_norm, analysis_of(system).threads)
        self.system, self.solver = system, solver

    def shapes(self) -> list[tuple[int, int]]:
        return [(self.manifold.r, self.manifold.r), (self.manifold.r, self.manifold.m)]

    def evaluate(self, *arrays: Array) -> _Fit:
        """The cost assumes that the Gramian is I, so a pair that is off by rounding is put back."""
        check_pair(*arrays)
        return _Fit(self.solver, self._full, self.scale, *normal_pair(*arrays))

    def value(self, state: _Fit) -> float:
        return state.value

    def resolution(self, state: _Fit) -> float:
        rounding = super().resolution(state)
        return rounding * (rounding + state.value**0.5) if state.needs_care else rounding

    def gradient(self, state: _Fit) -> tuple[Array, ...]:
        return 2 * state.K.T @ state.X, 2 * state.K.T @ self.solver.B

    def riemannian_gradient(self, point: Point) -> Array:
        """2K'(B − XB̂), in the order that keeps its small components."""
        state = self.stable_state(*point)
        left, right, _ = state.adjoints
        return right.T @ (left.T @ (self.solver.B - state.X @ state.B)) * (2 * self.scale)

    def hessian(self, state: _Fit, *directions: Array) -> tuple[Array, ...]:
        (dA, dB), solver, X, K = directions, self.solver, state.X, state.K
        dX = solver.solve(state.schur, X @ dA.T + solver.B @ dB.T)
        quadratic = solver.M @ dX @ state.model.M + 2 * state.MX @ symmetric_part(dX.T @ state.MX)
        dK = solve_K_change(solver, state.schur, K @ dA, solver.C @ dX, quadratic)
        return 2 * (dK.T @ X + K.T @ dX), 2 * dK.T @ solver.B

    def precondition(self, point: Point, tangent_vector: Array) -> Array:
        """The Gauss-Newton Hessian is exactly 2L on the left."""
        root = self.stable_state(*point).adjoints[2]
        return lapack.dpotrs(root, tangent_vector)[0] / (2 * self.scale)

    def reduced_system(self, point: Point) -> LQOSystem:
        return as_system(self.stable_state(*point).model, analysis_of(self.system).matrices)

    def balanced_point(self) -> Point:
        form = truncated_form(self.system, self.manifold.r)
        return normal_pair(form.A, form.B)

    def point_from_model(self, model: LQOSystem) -> Point:
        return pair_of(model)

    def matrices(self, *arrays: Array) -> Matrices:
        (A, B), solver = arrays, self.solver
        check_pair(getval(A), getval(B))
        X = sylvester(solver, False, A, anp.dot(solver.B, B.T))
        return Matrices(A, B, *outputs_on(solver.C, solver.M, X))

    def krylov_point(self) -> Point:
        W, V = krylov_bases(self.system, self.manifold.r)
        projection = Projection(self.system, stable_left_basis(self.system, V, W), V)
        _, A, B = gramian_factor(projection.schur, projection.model.B)
        return normal_pair(A, B)
