"""The error of the Galerkin projection on a basis V, which depends only on the span of V."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import autograd.numpy as anp
import numpy as np
import scipy.linalg
from pymanopt.manifolds.manifold import Manifold

from .._common import EPS, Array, Matrix, Point
from .._matrices import dense
from ..linalg.sparse.factorizations import LU
from ..linalg.sparse.matrix import LargeMatrix, assembled
from ..manifolds.subspaces import orthonormalize
from ..projection.chain_rule import through_outputs, through_terms, to_terms
from ..projection.first_order import first_order
from ..projection.focus.focus import as_rows, from_rows
from ..projection.focus.frequency import FrequencyFocus
from ..projection.focus.sampled import SampledForm
from ..projection.model import Model
from ..projection.sampled_model import SampledModel
from ..projection.surrogates.subspace import moment_matching
from ..systems.analysis import SystemMatrices
from ..systems.system import LQOSystem, analysis_of, users_system
from .fitted_states import fitted_states
from .manifold_cost import StartingCost
from .projection import Matrices
from .reduced_matrices import Linear, applied, outputs_on
from .sampled_error import SampledError
from .samples import Goal, Samples
from .starts import completed

# The preconditioner takes no coordinate as weaker than this share of the cost. Higher is safer.
_WEAKEST = 1e-2


class GalerkinFit:
    """A projection's ``SampledError``, and the chain rule back to its basis."""

    def __init__(self, model: Model, V: Array, samples: Samples, goal: Goal) -> None:
        assert isinstance(focus := goal.form.focus, FrequencyFocus)
        self.given, self._model = V, model
        self.small = small = SampledModel.with_unit_mass(model, focus, V)
        self._form = form = small.with_feedthrough(small.model.outputs.D - model.outputs.D)
        panels, Y = samples.resolving(small.poles)
        self._omega, self._weights = focus.nodes(panels, goal.nodes)
        self._X = form.samples(self._omega)
        Z = as_rows(self._X, self._weights)
        self._error = error = SampledError(samples.output_basis, Y, Z, form.C, form.M)
        self._R, self.squared_error = error.R, error.value

    @cached_property
    def _turn(self) -> Array:
        """The modes' coordinates on the given basis."""
        return np.linalg.lstsq(self.given, self.small.shapes, rcond=None)[0]

    @cached_property
    def _G_X(self) -> Array:
        return from_rows(self._error.gradient[0], self._X, self._weights)[: self.small.order]

    @cached_property
    def _in_terms(self) -> tuple[Array, list[Array]]:
        return to_terms(self._model, self.small, self._omega, self._X, self._G_X)

    @property
    def stiffness_gradient(self) -> Array:
        """The gradient in V' · stiffness · V."""
        _, (in_stiffness, *_) = self._in_terms
        return self._turn @ in_stiffness @ self._turn.T

    @cached_property
    def gradient(self) -> Array:
        (_, G_C, G_M), model, small = self._error.gradient, self._model, self.small
        G_X, r = self._G_X, small.order
        G_C, G_M, G_D = G_C[:, :r], G_M[:, :r, :r], G_C[:, r:] if len(self._X) > r else None
        G_V = through_terms(model, small.shapes, *self._in_terms)
        return (G_V + through_outputs(model, small, G_X, G_C, G_M, G_D)) @ self._turn.T

    @property
    def shares(self) -> Array:
        """About what the loss of each mode would add to the squared error."""
        form, R, small = self._form, self._R, self.small
        gains = (form.C**2).sum(axis=0) + 2 * ((R @ form.M) ** 2).sum(axis=(0, 1))
        return (gains * (R**2).sum(axis=0))[: small.order].reshape(-1, len(self._turn)).sum(axis=0)

    def gramian(self, block: int) -> Array:
        """The Gramian of one block of the samples, on the given basis."""
        k = len(self._turn)
        R = self._R[:, block * k : (block + 1) * k] @ self._turn.T
        return R.T @ R


class GalerkinCost(StartingCost[GalerkinFit]):
    """J / ‖Σ‖² for the projection of ``model`` on blockdiag(I, point).

    Args:
        manifold: Pymanopt's ``Grassmann`` or ``Stiefel``.
        goal: The full response, in a band or a spectrum.
        model: The system, or a projection of it, on this process.
        top: The frequency at which the preconditioner weighs the stiffness against the mass.
        start: Gives the point for a reduced model, or for None a good one.
        fixed: The size of that identity: the first so many coordinates are always in the basis.
    """

    def __init__(
        self,
        manifold: Manifold,
        goal: Goal,
        model: Model,
        top: float,
        start: Callable[[LQOSystem | None], Point],
        fixed: int = 0,
    ) -> None:
        super().__init__(manifold, goal.form.squared_norm)
        self.goal, self.model, self._top, self._fixed = goal, model, top, fixed
        self._start = start
        self._shape = manifold.zero_vector(None).shape
        self._samples = Samples(goal, model.degree * (fixed + self._shape[1]))

    def shapes(self) -> list[tuple[int, int]]:
        return [self._shape]

    def fit(self, V: Array) -> GalerkinFit:
        """For a basis of any width, in all the model's coordinates."""
        return GalerkinFit(self.model, V, self._samples, self.goal)

    def evaluate(self, *arrays: Array) -> GalerkinFit:
        (V,), fixed = arrays, self._fixed
        return self.fit(scipy.linalg.block_diag(np.eye(fixed), V) if fixed else V)

    def is_stable(self, state: GalerkinFit) -> bool:
        return math.isfinite(state.squared_error)

    def value(self, state: GalerkinFit) -> float:
        return self.scale * state.squared_error

    def gradient(self, state: GalerkinFit) -> tuple[Array, ...]:
        return (state.gradient[self._fixed :, self._fixed :],)

    def hessian(self, state: GalerkinFit, *directions: Array) -> tuple[Array, ...]:
        """By central differences of the gradient, on a step that is short in the energy's norm."""
        V, Z = state.given, np.pad(directions[0], (self._fixed, 0))
        energy, change = (X.T @ (self._energy @ X) for X in (V, Z))
        step = 1e-6 / (np.sqrt(np.trace(np.linalg.solve(energy, change))) or 1)
        ahead, behind = (self.gradient(self.fit(V + t * Z))[0] for t in (step, -step))
        return ((ahead - behind) / (2 * step),)

    def resolution(self, state: GalerkinFit) -> float:
        value = self.value(state)
        return 1e4 * EPS * (1e4 * EPS + value**0.5) + 10.0**-self.goal.nodes * value

    @cached_property
    def _energy(self) -> Matrix:
        return energy_matrix(self.model, self._top)

    @cached_property
    def _energy_factors(self) -> LU:
        return LU(self._energy)

    def precondition(self, point: Point, tangent_vector: Array) -> Array:
        """The inverse of the energy on the left, and of the coordinates' Gramian on the right.

        Gauss-Newton does worse: it misses how the basis moves the resonances, to second order.
        """
        fit, q = self.stable_state(point), self._fixed
        V = fit.given
        energy = V.T @ (self._energy @ V)
        gramian = self.column_weights(fit, energy)
        gramian += _WEAKEST * np.clip(self.value(fit), 1e4 * EPS, 1) * np.linalg.inv(energy)
        along = point @ (point.T @ tangent_vector)  # on the Stiefel manifold, a mere rotation
        step = self._energy_factors(np.pad(tangent_vector - along, ((q, 0), (0, 0))))[q:]
        step = np.linalg.solve(gramian[q:, q:], step.T).T / 2
        return step - point @ (point.T @ step) + along

    def column_weights(self, fit: GalerkinFit, energy: Array) -> Array:
        """How much the cost depends on each combination of the basis's columns."""
        gramian = fit.gramian(self.model.outputs.highest_block)
        return gramian / np.vdot(energy, gramian)

    def reduced_system(self, point: Point) -> LQOSystem:
        return users_system(SystemMatrices.of_projection(self.stable_state(point).small.model))

    def balanced_point(self) -> Point:
        return self._start(None)

    def point_from_model(self, model: LQOSystem) -> Point:
        return self._start(model)

    def matrices(self, *arrays: Array) -> Matrices:
        (V,), outputs = arrays, self.model.outputs
        if not self.model.has_state_space or self.model.modal_damping:
            raise ValueError("for this structure, write the reduced matrices as V' · matrix · V")
        if self.model.degree == 2:
            V = anp.hstack([anp.vstack([V, 0 * V]), anp.vstack([0 * V, V])])
        ode = first_order(self.model)
        A, E = (anp.dot(V.T, applied(_product_with(X), False, V)) for X in (ode.A, ode.E))
        A, B = (anp.linalg.solve(E, X) for X in (A, anp.dot(V.T, ode.loads)))
        return Matrices(A, B, *outputs_on(dense(outputs.C), outputs.M, V))

    def krylov_point(self) -> Point:
        V = moment_matching(self.model, self._shape[1]).V.array
        return orthonormalize(completed(V, self._shape[1]))


def basis_for(form: SampledForm, model: LQOSystem | None, count: int) -> Array:
    """States of the full model that span what this reduced one holds, or the whole response."""
    if model is None:
        return form.factor.T
    is_structure = analysis_of(model).matrices.structure
    states, sizes = fitted_states(form, model, count if is_structure else model.order)
    return states * sizes


def _product_with(matrix: LargeMatrix) -> Linear:
    return lambda X, is_transposed: (matrix.transposed() if is_transposed else matrix) @ X


def energy_matrix(model: Model, rate: float) -> Matrix:
    """The symmetric part of S(rate), which is definite."""
    S = assembled(model.at(float(rate)))
    return (S + S.T) / 2


def top_frequency(form: SampledForm) -> float:
    """The top of the focus; on the whole axis, the frequency above 90 % of the response."""
    if form.focus.top < math.inf:
        return form.focus.top
    omega, weights = form.focus.nodes(form.panels[form.panels[:, 0].argsort()], 1)
    basis = form.output_basis
    Y = np.tensordot(basis.onto * basis.weights, form.samples(omega), (0, 0))
    shares = np.cumsum(weights * (abs(Y) ** 2).sum(axis=(0, 2)))
    return float(omega[np.searchsorted(shares, 0.9 * shares[-1])])
