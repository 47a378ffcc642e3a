"""The paper's two costs: J₁(W, V) on the Grassmann pair and J₂(V) on the Stiefel manifold."""

import abc
from functools import cached_property

import numpy as np
import scipy.sparse
from pymanopt.manifolds.manifold import Manifold

from .._common import EPS, Array, Matrix, Point, Tangent
from .._matrices import dense, is_positive_definite, is_zero, symmetric_part
from ..linalg.dense.normal_form import NormalForm
from ..linalg.dense.schur import SchurForm, solve_sylvester
from ..linalg.sparse.factorizations import LU, shifted
from ..manifolds.h_weighted_stiefel import HWeightedStiefel
from ..manifolds.subspaces import biorthogonalize, orthonormalize, right_divide
from ..manifolds.tangent_pair import TangentPair
from ..systems.system import LQOSystem, analysis_of
from .h2_error import H2Error
from .manifold_cost import StartingCost
from .projection import Matrices, Projection, as_system
from .reduced_matrices import oblique, projected
from .starts import (
    balanced_bases,
    interpolating_bases,
    krylov_bases,
    pair_of,
    stable_left_basis,
    truncated_form,
)
from .sylvester import SylvesterSolver


class _ProjectedError(H2Error):
    def __init__(self, solver: SylvesterSolver, projection: Projection) -> None:
        super().__init__(solver, projection.model, projection.schur)
        self.projection = projection

    @cached_property
    def inverses(self) -> tuple[Array, Array]:
        """The inverses of L and P̂, kept positive definite."""
        return _regularized_inverse(self.L), _regularized_inverse(self.P)

    @property
    def rate(self) -> float:
        """A typical pole, which gives the preconditioners their unit of time."""
        return float(abs(self.schur.eigenvalues).mean())


def _regularized_inverse(gramian: Array) -> Array:
    values, vectors = np.linalg.eigh(gramian)
    return vectors / np.maximum(values, 1e-13 * values[-1] + 1e-300) @ vectors.T


class _ProjectionCost(StartingCost[_ProjectedError]):
    def __init__(self, system: LQOSystem, manifold: Manifold, solver: SylvesterSolver) -> None:
        super().__init__(manifold, analysis_of(system).squared_norm, analysis_of(system).threads)
        self.system, self.solver = system, solver

    @abc.abstractmethod
    def point_from_bases(self, W: Array, V: Array) -> Point:
        """A point with a stable model, as close to this projection as the manifold allows."""

    def krylov_point(self) -> Point:
        return self.point_from_bases(*krylov_bases(self.system, self.manifold.r))

    def balanced_point(self) -> Point:
        system, order = self.system, self.manifold.r
        if not analysis_of(system).is_large:
            return self.point_from_bases(*balanced_bases(system, order))
        return self.point_from_bases(
            *interpolating_bases(self.solver, truncated_form(system, order))
        )

    def value(self, state: _ProjectedError) -> float:
        """Subtracting norms rounds a small error away, and may make its square negative."""
        rough, analysis = 1 + self.scale * state.excess(), analysis_of(self.system)
        if rough > 1e3 * self.resolution(state) or analysis.is_large:
            return max(rough, EPS)
        _, B, C, M = state.model
        reduced = NormalForm.of(state.schur, B, C, M)[0]
        return self.scale * analysis.dense.normal_form.squared_distance(reduced)

    def point_from_model(self, model: LQOSystem) -> Point:
        """By a step of TSIA, which leaves a fixed point of that iteration as it is."""
        (A, B), solver = pair_of(model), self.solver
        X = solver.solve_X(SchurForm.of(A), B)
        best = NormalForm(A, B, solver.C @ X, symmetric_part(X.T @ (solver.M @ X)))
        return self.point_from_bases(*interpolating_bases(solver, best))

    def shapes(self) -> list[tuple[int, int]]:
        return [(self.manifold.n, self.manifold.r)] * self.manifold.point_layout


class GrassmannCost(_ProjectionCost):
    """J₁(W, V) / ‖Σ‖², with the gradient of the paper's Theorem 1."""

    def evaluate(self, *arrays: Array) -> _ProjectedError:
        return _ProjectedError(self.solver, Projection(self.system, *arrays))

    def gradient(self, state: _ProjectedError) -> tuple[Array, ...]:
        return state.projection.pull_back(state.gradient)

    def hessian(self, state: _ProjectedError, *directions: Array) -> tuple[Array, ...]:
        change = state.hessian(state.projection.push_forward(*directions))
        return state.projection.pull_back_change(state.gradient, change, *directions)

    def precondition(self, point: Point, tangent_vector: Tangent) -> TangentPair:
        """Weigh W's columns by L⁻¹ and V's by P̂⁻¹: the error depends on them that unequally."""
        state = self.stable_state(*point)
        (W, V), (eta, xi), (L_inverse, P_inverse) = point, tangent_vector, state.inverses
        WW, VV = W.T @ W, V.T @ V
        return TangentPair(
            right_divide(eta, WW) @ L_inverse / np.vdot(VV, state.P),
            right_divide(xi, VV) @ P_inverse / np.vdot(WW, state.L),
        ) / (self.scale * state.rate)

    def matrices(self, *arrays: Array) -> Matrices:
        return projected(analysis_of(self.system), *arrays)

    def target_basis(self, point: Point, target: str) -> Array:
        """XP̂⁻¹ for ``"V"``; for W, −KL⁻¹ if ``"corrected"`` and −YQ̂⁻¹ if ``"printed"``."""
        state = self.stable_state(*point)
        if target == "V":
            return state.X @ state.inverses[1]
        if target == "corrected":
            return -state.K @ state.inverses[0]
        _, _, C, M = state.model
        Y = self.solver.solve_K(state.schur, C, M / 2, state.X, state.MX)
        source = C.T @ C + (M @ state.P @ M).sum(axis=0)
        Q = solve_sylvester(state.schur, state.schur, source, adjoint=True)
        return -Y @ _regularized_inverse(symmetric_part(Q))

    def reduced_system(self, point: Point) -> LQOSystem:
        return as_system(self.state(*point).model, analysis_of(self.system).matrices)

    def point_from_bases(self, W: Array, V: Array) -> Point:
        W, V = biorthogonalize(W, V)
        return stable_left_basis(self.system, V, W), V


class StiefelCost(_ProjectionCost):
    """J₂(V) / ‖Σ‖², with the gradient of the paper's Theorem 2."""

    def __init__(
        self, system: LQOSystem, manifold: HWeightedStiefel, solver: SylvesterSolver
    ) -> None:
        super().__init__(system, manifold, solver)
        self._H = manifold.H
        if not _guarantees_stability(system, self._H):
            raise ValueError(
                "H does not guarantee stable reduced models: A'H + HA is not negative definite; "
                "system.lyapunov_weight() gives an H for which it is"
            )

    def evaluate(self, *arrays: Array) -> _ProjectedError:
        (V,) = arrays
        projection = Projection(self.system, self.manifold.left_basis(V), V)
        return _ProjectedError(self.solver, projection)

    def gradient(self, state: _ProjectedError) -> tuple[Array, ...]:
        W, V, H = state.projection.W, state.projection.V, self._H
        G_W, G_V = state.projection.pull_back(state.gradient)
        F = right_divide(G_W - V @ (W.T @ G_W), V.T @ (H @ V))
        return (H @ F - W @ (G_W.T @ W) + G_V,)

    def hessian(self, state: _ProjectedError, *directions: Array) -> tuple[Array, ...]:
        projection, (dV,) = state.projection, directions
        W, V, H = projection.W, projection.V, self._H
        HV, HdV = H @ V, H @ dV
        S, dS = V.T @ HV, 2 * symmetric_part(dV.T @ HV)
        dW = right_divide(HdV - W @ dS, S)
        G_W, _ = projection.pull_back(state.gradient)
        change = state.hessian(projection.push_forward(dW, dV))
        dG_W, dG_V = projection.pull_back_change(state.gradient, change, dW, dV)
        overlap, d_overlap = W.T @ G_W, dW.T @ G_W + W.T @ dG_W
        F = right_divide(G_W - V @ overlap, S)
        dF = right_divide(dG_W - dV @ overlap - V @ d_overlap - F @ dS, S)
        return (H @ dF - dW @ overlap.T - W @ d_overlap.T + dG_V,)

    def matrices(self, *arrays: Array) -> Matrices:
        (V,) = arrays
        return projected(analysis_of(self.system), oblique(lambda X, _: self._H @ X, V), V)

    @cached_property
    def _weight_factors(self) -> LU:
        # The inverse of an observability H itself would ask for steps far too long to be linear.
        return LU(shifted(-self._H, None, 1e-3 * self._H.diagonal().mean()))

    def precondition(self, point: Point, tangent_vector: Tangent) -> Array:
        """H⁻¹ on the left and P̂⁻¹ on the right. Rotations, which change nothing, are scaled."""
        state, V = self.stable_state(point), point
        rotation = V @ (V.T @ tangent_vector)
        step = self._weight_factors.solve(tangent_vector - rotation) @ state.inverses[1]
        step = (step - V @ (V.T @ step)) * np.vdot(V.T @ (self._H @ V), state.P)
        return (step + rotation) / (self.scale * state.rate * np.vdot(state.L, state.P))

    def reduced_system(self, point: Point) -> LQOSystem:
        return as_system(self.state(point).model, analysis_of(self.system).matrices)

    def point_from_bases(self, W: Array, V: Array) -> Point:
        return orthonormalize(V)


def _guarantees_stability(system: LQOSystem, H: Matrix) -> bool:
    A, E = analysis_of(system).dynamics.A, system.E
    if not analysis_of(system).is_large or not scipy.sparse.issparse(H):
        return analysis_of(system).dense.decays_in(dense(H))
    if E is not None and not is_zero(H - (E + E.T) / 2):
        raise ValueError("for a large system with a mass matrix, a sparse H must be E itself")
    HA = H @ A if E is None else A
    return is_positive_definite(-(HA + HA.T))
