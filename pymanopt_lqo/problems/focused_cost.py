"""The error in a focus as a function of an input-normal pair (Â, B̂) alone.

Let Y be the full model's samples, Ẑ' = Q diag(σ) U' the reduced one's, X = Q'Y and F = Y − QX.
With the outputs c and m on Y, and ĉ and N on Q, the squared error is a sum of squares:

    J = ‖cF'‖² + ‖cX' − ĉ‖² + ‖FmF'‖² + 2‖FmX'‖² + ‖XmX' − N‖²
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import autograd.numpy as anp
import numpy as np
import scipy.linalg
from autograd.tracer import getval

from .._common import EPS, Array, Point
from .._matrices import squared_norm, symmetric_part, triangular_factor
from ..linalg.dense.normal_form import NormalForm
from ..linalg.dense.schur import SchurForm
from ..manifolds.input_normal import InputNormal
from ..projection.focus.focus import as_rows, input_samples
from ..projection.model import Model
from ..systems.system import LQOSystem
from .gauss_newton import GaussNewton
from .manifold_cost import StartingCost
from .outputs import best_outputs, matched, semidefinite, unfitted, unmatched
from .pole_penalty import fastness, slowness
from .projection import Matrices, as_system
from .reduced_matrices import between
from .rows import Nodes, Rows, traced_rows
from .samples import Goal, Overlap, Samples
from .starts import filled_pair, krylov_model, mirrored_pair, pair_of

# The damping of Gauss-Newton, over the cost. Higher takes shorter and safer steps.
_DAMPING = 0.1


class Fit:
    """The best model with one pair. Ĉ and M̂ are on the states U'x̂ until ``model``."""

    def __init__(self, goal: Goal, samples: Samples, A: Array, B: Array) -> None:
        self.goal, self.A, self.B, self.schur = goal, A, B, SchurForm.of(A)
        self.output_basis, focus = samples.output_basis, goal.form.focus
        if not self.schur.is_stable:
            return
        sampler = focus.sampler(A, schur=self.schur)
        self.panels, Y = samples.resolving(sampler.poles)
        self.positions, self.weights = focus.nodes(self.panels, goal.nodes)
        self._rows = Rows(Nodes(focus, self.positions, self.weights), A, B, sampler)
        Q, R = scipy.linalg.qr(self._rows.Z, mode="economic", check_finite=False)
        turn, sigma, Ut = np.linalg.svd(R)
        self.Q, self.U, self.sigma = Q @ turn, Ut.T, sigma
        self.restraint = max(goal.restraint, (10 * EPS * sigma[0]) ** 2 * min(sigma[0], 1) ** 2)
        if goal.steady:
            self._steady = -np.linalg.solve(A, B @ goal.steady.inputs)
        self.D = np.zeros((len(self.output_basis.C), B.shape[1]))
        self._rows_with_constant = samples.rows_with_constant
        if len(self._rows_with_constant):
            Y = self._take_off_constant(Y)
        self._overlap = overlap = Overlap(self.output_basis, Y, self.Q)
        self.F, self.mX, self.c, self.G = overlap.F, overlap.mX, overlap.c, overlap.G
        self.C, self.M = self._free = best_outputs(sigma, self.c, self.G, self.restraint)
        self._penalties = [fastness(A, *goal.speed_limit)] if goal.speed_limit else []
        if steady := goal.steady:
            left = steady._replace(linear=steady.linear - self.D @ steady.inputs)
            self.C, self.M, self._steady_gradient = matched(
                sigma, self.C, self.M, self.restraint, self.U.T @ self._steady, left
            )
            self._penalties.append(slowness(A, steady.rate))
        self._factor = math.prod(x.factor for x in self._penalties)

    @cached_property
    def _inputs(self) -> Array:
        """The samples of the inputs themselves, on which a constant term acts."""
        return as_rows(input_samples(self.B.shape[1], len(self.weights)), self.weights)

    def _take_off_constant(self, Y: Array) -> Array:
        """Sets the best D, and subtracts Du from the full model's outputs.

        Returns the full model's samples with those of the inputs beside them.
        """
        basis, rows, m = self.output_basis, self._rows_with_constant, self.B.shape[1]
        self.D[rows] = self._best_constant(Y @ basis.C[rows].T, rows)
        M = np.pad(basis.M, ((0, 0), (0, m), (0, m)))
        self.output_basis = replace(basis, C=np.hstack([basis.C, -self.D]), M=M)
        return np.hstack([Y, self._inputs])

    def _best_constant(self, outputs: Array, rows: Array) -> Array:
        """These rows of D: the least-squares fit of what the states miss of these outputs."""
        both = np.hstack([self._inputs, outputs])
        missed = unfitted(self.Q, self.sigma, self.restraint, both)
        if steady := self.goal.steady:
            wanted, Y = np.vstack([steady.inputs, steady.linear[rows]]), self.U.T @ self._steady
            further = unmatched(self.sigma, both.T @ self.Q, self.restraint, Y, wanted)
            missed = np.vstack([missed, further])
        of_inputs, of_outputs = np.hsplit(missed, [self.B.shape[1]])
        return np.linalg.lstsq(of_inputs, of_outputs, rcond=None)[0].T

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        """cX' − ĉ and XmX' − N, without subtracting them."""
        sigma, both, restraint = self.sigma, np.outer(self.sigma, self.sigma), self.restraint
        linear = self.c * restraint / (sigma**2 + restraint) - (self.C - self._free[0]) * sigma
        return linear, self.G * restraint / (both**2 + restraint) - (self.M - self._free[1]) * both

    @cached_property
    def squared_error(self) -> float:
        return self._overlap.missed + sum(map(squared_norm, self._gaps))

    @property
    def _restrained(self) -> float:
        return self.squared_error + self.goal.restraint * (
            squared_norm(self.C) + squared_norm(self.M)
        )

    @property
    def value(self) -> float:
        return self._restrained * self._factor

    @property
    def model(self) -> NormalForm:
        M = symmetric_part(self.U @ self.M @ self.U.T)
        return NormalForm(self.A, self.B, self.C @ self.U.T, M, self.schur)

    def model_with(self, signs: list[int]) -> NormalForm:
        """The restraint and a steady state may have turned a sum of squares indefinite."""
        scales = (self.sigma**4 + self.restraint) ** 0.25
        Y = self.U.T @ self._steady if self.goal.steady else None
        forms = [semidefinite(M, sign, scales, Y) for M, sign in zip(self.M, signs)]
        M = symmetric_part(self.U @ np.reshape(forms, self.M.shape) @ self.U.T)
        return replace(self.model, M=M)

    @cached_property
    def gradient(self) -> tuple[Array, Array]:
        """The outputs are optimal, so they may be held fixed."""
        (linear, quadratic), scaled = self._gaps, self.M * self.sigma
        on_Q = self.C.T @ linear + 2 * (scaled @ quadratic).sum(axis=0)
        on_F = self.C.T @ self.output_basis.C + 2 * (scaled @ self.mX.swapaxes(1, 2)).sum(axis=0)
        G = -2 * self.U @ on_Q @ self.Q.T - 2 * self.U @ on_F @ self.F.T
        G_A, G_B = self._rows.pull_back(G.T)
        if steady := self.goal.steady:
            adjoint = -np.linalg.solve(self.A.T, self.U @ self._steady_gradient)
            G_A, G_B = G_A + adjoint @ self._steady.T, G_B + adjoint @ steady.inputs.T
        G_A = G_A + self._restrained * sum(x.log_gradient for x in self._penalties)
        return self._factor * G_A, self._factor * G_B

    def traced_outputs(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Ĉ and M̂ for this pair, such that autograd can differentiate them twice.

        They solve the normal equations of the fit. Two steps of iterative refinement on those, with
        the inverse held fixed, give the first two derivatives. Each step's own value is taken off
        again, so that Ĉ and M̂ keep theirs.
        """
        basis, Y, U, restraint = self.output_basis, self._overlap.Y, self.U, self.restraint
        Z = Z_linear = anp.dot(traced_rows(self._rows.nodes, A, B), U)
        if len(self._rows_with_constant):  # the best D takes the constant part of each sample
            constants = np.linalg.qr(self._inputs)[0]
            Z_linear = Z - anp.dot(constants, anp.dot(constants.T, Z))
        root = triangular_factor(np.vstack([getval(Z_linear), restraint**0.5 * np.eye(len(U))]))
        inverse, gains = np.linalg.inv(root), np.outer(self.sigma, self.sigma) ** 2 + restraint
        P, X, C, M = anp.dot(Z.T, Z), anp.dot(Y.T, Z), self.C, self.M
        for _ in range(2):
            missed = anp.dot(basis.C @ Y.T - anp.dot(C, Z_linear.T), Z_linear) - restraint * C
            step = anp.dot(anp.dot(missed, inverse), inverse.T)
            C = C + (step - getval(step))
            step = (between(X, basis.M) - between(P, M) - restraint * M) / gains
            M = M + (step - getval(step))
        return anp.dot(C, U.T), between(U.T, M)

    @cached_property
    def curvature(self) -> tuple[Array, bool]:
        """Cholesky factors of the damped Gauss-Newton matrix."""
        focus = self.goal.form.focus
        terms = GaussNewton(focus, self.model, self.restraint, self._rows_with_constant)
        matrix = terms.of_error(_DAMPING * self.value)
        if self.goal.steady:
            matrix += terms.of_steady_state(self.goal.steady.inputs)
        # Rounding may leave a diagonal entry zero or negative, and no floor may just cancel it.
        scales = abs(np.diag(matrix))
        scales = np.where(scales > 0, scales, scales.max() or 1)
        for floor in 2 * 10.0 ** np.arange(-14, 3, 2):
            with contextlib.suppress(np.linalg.LinAlgError):
                return scipy.linalg.cho_factor(2 * (matrix + np.diag(floor * scales)))
        return np.eye(len(matrix)), False


class FocusedCost(StartingCost[Fit]):
    """J / ‖Σ‖² in the focus's norm, with the goal's restraint and steady state."""

    def __init__(self, model: Model, manifold: InputNormal, goal: Goal) -> None:
        super().__init__(manifold, goal.form.squared_norm)
        self.goal, self._model, self._samples = goal, model, Samples(goal, manifold.r)

    def shapes(self) -> list[tuple[int, int]]:
        return [(self.manifold.r, self.manifold.r), (self.manifold.r, self.manifold.m)]

    def evaluate(self, *arrays: Array) -> Fit:
        return Fit(self.goal, self._samples, *arrays)

    def value(self, state: Fit) -> float:
        return self.scale * state.value

    def gradient(self, state: Fit) -> tuple[Array, ...]:
        return state.gradient

    def hessian(self, state: Fit, *directions: Array) -> tuple[Array, ...]:
        """By central differences of the gradient, on a step that moves no pole by much."""
        (dA, dB), decay = directions, -state.schur.eigenvalues.real.max()
        gramian = state.schur.gramian(dA)
        size = np.sqrt(np.linalg.norm(dB) ** 2 / decay + abs(np.trace(gramian)) / decay)
        step = 1e-5 / (size or 1)
        ahead, behind = (
            self.evaluate(state.A + t * dA, state.B + t * dB).gradient for t in (step, -step)
        )
        return tuple((a - b) / (2 * step) for a, b in zip(ahead, behind))

    def resolution(self, state: Fit) -> float:
        rounding, value = super().resolution(state), self.value(state)
        sigma = state.sigma[0]  # large outputs may cancel within the focus
        size = np.linalg.norm(state.C) * sigma + np.linalg.norm(state.M) * sigma**2
        rounding *= max(size * self.scale**0.5, 1)
        return rounding * (rounding + value**0.5) + 10.0**-self.goal.nodes * value

    def precondition(self, point: Point, tangent_vector: Array) -> Array:
        step = scipy.linalg.cho_solve(self.stable_state(*point).curvature, tangent_vector.ravel())
        return step.reshape(tangent_vector.shape) / self.scale

    def reduced_system(self, point: Point) -> LQOSystem:
        fit = self.stable_state(*point)
        return as_system(fit.model, self._model.outputs, fit.D)

    def balanced_point(self) -> Point:
        form, order = self.goal.form.realization, self.manifold.r
        W, V = (basis[:, :order] for basis in form.balanced_bases[:2])
        if V.shape[1] < order:
            raise ValueError(f"order {order} is above the minimal order in the focus, {V.shape[1]}")
        return mirrored_pair(W.T @ form.A @ V, W.T @ form.B)

    def point_from_model(self, model: LQOSystem) -> Point:
        return pair_of(model)

    def matrices(self, *arrays: Array) -> Matrices:
        A, B = arrays
        return Matrices(A, B, *self.stable_state(getval(A), getval(B)).traced_outputs(A, B))

    def krylov_point(self) -> Point:
        model = krylov_model(self._model, self.manifold.r)[0]
        return filled_pair(mirrored_pair(model.A, model.B), self.manifold.r)
