"""A small state-space model in a focus, with its limited balanced truncation."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import EPS, Array
from ..._matrices import dense as as_dense
from ..._matrices import squared_norm, symmetric_part
from ...linalg.dense.normal_form import Balancing, NormalForm
from ...linalg.dense.resolvent import Response, times_samples
from ...linalg.dense.schur import SchurForm
from ..local.dense import DenseAnalysis
from .focus import Focus, Sampler, as_rows
from .sampled import NODES, SampledForm, joint_factor, sampled_rows

# Random outputs that stand in for all, where truncation need not be exact.
_ROUGH_OUTPUTS = 12
# Points at which rounding is measured. More is surer, and slower.
_CHECKED_POINTS = 300


@dataclass(frozen=True, eq=False)
class FocusedForm(SampledForm):
    """E x' = Ax + Bu, all dense. E = None is the identity.

    ``coordinates`` lead from x to the states of the system or the form that it was made from.
    """

    A: Array
    B: Array
    C: Array
    M: Array
    E: Array | None
    focus: Focus
    coordinates: Array

    @classmethod
    def of(cls, dense: DenseAnalysis, focus: Focus) -> FocusedForm:
        """In the coordinates of the Schur form, which has taken care of the units."""
        dynamics = dense.dynamics
        if dynamics.is_singular and dynamics.E is not None:
            A, E, identity = as_dense(dynamics.A), as_dense(dynamics.E), np.eye(dynamics.A.shape[0])
            return cls(A, dense.given_B, dense.C, dense.M @ identity, E, focus, identity)
        T, identity = dense.schur.T, np.eye(len(dense.B))
        V, W = (identity if U is None else U for U in (dense.schur.V, dense.schur.W))
        return cls(
            T, W.T @ dense.B, dense.C @ V, symmetric_part(V.T @ (dense.M @ V)), None, focus, V
        )

    @staticmethod
    def of_normal_form(form: NormalForm, focus: Focus) -> FocusedForm:
        return _StableForm(form.A, form.B, form.C, form.M, None, focus, np.eye(form.order))

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.A, self.B, self.C, self.M, self.E, self.focus, self.coordinates)

    def samples(self, positions: Array) -> Array:
        return self.sampler(positions, self.B)

    @property
    def poles(self) -> Array:
        return self.sampler.poles

    @property
    def inputs(self) -> int:
        return self.B.shape[1]

    @property
    def realization(self) -> FocusedForm:
        """A state space with the same response. Truncations of it make the starts."""
        return self

    @cached_property
    def panels(self) -> Array:
        return self.resolving_panels(0 if self.E is not None else 2 * EPS * abs(self.A).max())

    @cached_property
    def squared_h2_norm(self) -> float:
        """The squared norm on the whole axis, which is infinite unless it is a stable ODE."""
        if self.E is not None or not (schur := SchurForm.balanced(self.A)).is_stable:
            return math.inf
        return NormalForm.of(schur, self.B, self.C, self.M)[0].squared_norm

    @cached_property
    def sampler(self) -> Sampler:
        return self.focus.sampler(self.A, self.E)

    @cached_property
    def balancing(self) -> Balancing:
        """The limited Hankel values, with each balanced state's share of the norm in the focus."""
        W, _, values = self.rough_balanced_bases
        Q = np.linalg.qr(self.factor @ W)[0]
        states = self.factor.T @ Q
        shares = ((self.C @ states) ** 2).sum(axis=0)
        shares += ((self.factor @ (self.M @ states)) ** 2).sum(axis=(0, 1))
        return Balancing(Q, values, shares / values / values)

    @cached_property
    def rough_balanced_bases(self) -> tuple[Array, Array, Array]:
        return self._balanced_bases(_ROUGH_OUTPUTS)

    @cached_property
    def balanced_bases(self) -> tuple[Array, Array, Array]:
        return self._balanced_bases(None)

    def rounding(self, dense: DenseAnalysis) -> float:
        """An estimate of the relative error of ``of(dense)``, from residuals with extra digits."""
        points, weights = self.focus.sketch(self.sampler.poles)
        step = math.ceil(len(points) / _CHECKED_POINTS)
        points, weights = points[::step], weights[::step]
        response = Response(self.A, self.E, abs(points).mean())
        X = response(points, self.B)
        states = times_samples(self.coordinates, X)
        residual = dense.residual(points, states).reshape(len(states), -1)
        if self.E is None:
            residual = dense.dynamics.solve_E(residual)
            residual = residual if dense.schur.W is None else dense.schur.W.T @ residual
        gap = response(points, residual.reshape(X.shape))
        outputs = np.vstack([self.C, *(2**0.5 * self.factor @ self.M)])
        change, size = (squared_norm(as_rows(Z, weights) @ outputs.T) for Z in (gap, X))
        return math.sqrt(change / size) if size else 0.0

    def _balanced_bases(self, most_outputs: int | None) -> tuple[Array, Array, Array]:
        """W and V of limited balanced truncation, with W'EV = I, and the Hankel values.

        With ``most_outputs``, random combinations stand in for the outputs, which is faster.
        """
        outputs = np.hstack([self.C.T, *(self.M @ self.factor.T)])
        if most_outputs and outputs.shape[1] > most_outputs:
            outputs = outputs @ np.random.default_rng(0).standard_normal(
                (outputs.shape[1], most_outputs)
            )
        elif outputs.shape[1] > 1:
            sizes = np.linalg.norm(outputs, axis=1, keepdims=True) + 1e-300
            _, values, mix = np.linalg.svd(outputs / sizes, full_matrices=False)
            outputs = outputs @ mix[values > 1e-13 * values[0]].T
        adjoint = self.focus.sampler(self.A.T, None if self.E is None else self.E.T)
        samples, count = functools.partial(adjoint, B=outputs), NODES // 2 + (not most_outputs)
        L = joint_factor(sampled_rows(self.focus, samples, outputs.size, self.panels, count))
        ES = self.factor.T if self.E is None else self.E @ self.factor.T
        U, values, Vt = np.linalg.svd(L @ ES, full_matrices=False)
        roots = np.sqrt(values[values > EPS * values[0]])
        W, V = L.T @ U[:, : len(roots)] / roots, self.factor.T @ Vt[: len(roots)].T / roots
        return W, V, roots**2


class _StableForm(FocusedForm):
    """A form that is known to be stable, so its poles are checked with no margin for rounding.

    That margin grows with the fastest pole, and would take a slow one for undamped.
    """

    @cached_property
    def panels(self) -> Array:
        return self.resolving_panels()
