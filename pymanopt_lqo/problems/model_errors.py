"""The squared error of one reduced model, in each kind of norm, with its derivatives."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from .._common import Array
from ..linalg.dense.normal_form import NormalForm
from ..linalg.dense.schur import SchurForm
from .h2_error import H2Error
from .projection import Matrices
from .rows import Nodes, Rows, from_tangent_pair, tangent_pair
from .sampled_error import SampledError
from .samples import Goal, Samples
from .sylvester import DenseSylvester

_UNSTABLE = SchurForm(np.ones((1, 1)))


class ModelError(Protocol):
    """Only ``schur``, the form of Â, may be used for an unstable model."""

    @property
    def schur(self) -> SchurForm: ...
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> Matrices: ...
    def hessian(self, change: Matrices) -> Matrices: ...
    def gauss_newton(self, change: Matrices) -> Matrices: ...


class OnWholeAxis(H2Error):
    """The paper's formulas. The value is a sum of squares, so a tiny error keeps its digits."""

    def __init__(self, full: NormalForm, model: Matrices) -> None:
        solver = DenseSylvester(full.schur, full.B, full.C, full.M)
        super().__init__(solver, model, SchurForm.balanced(model.A))
        self._full = full

    @cached_property
    def _normal(self) -> tuple[NormalForm, Array, Array]:
        """The model's normal form, the Z with x̂ = Zz, and X for that form."""
        form, Z = NormalForm.of(self.schur, *self.model[1:])
        return form, Z, self._full.cross_gramian(form.schur, form.B)

    @cached_property
    def X(self) -> Array:
        _, Z, X = self._normal
        return X @ Z.T

    @cached_property
    def P(self) -> Array:
        _, Z, _ = self._normal
        return Z @ Z.T

    @cached_property
    def value(self) -> float:
        form, _, X = self._normal
        return self._full.squared_distance(form, X)


class InFocus:
    """A ``SampledError``, and the chain rule through the samples."""

    def __init__(self, goal: Goal, samples: Samples, model: Matrices) -> None:
        self._model, self.schur, focus = model, SchurForm.balanced(model.A), goal.form.focus
        if not self.schur.is_stable:
            return
        sampler = focus.sampler(model.A, schur=self.schur)
        panels, Y = samples.resolving(sampler.poles)
        self._rows = Rows(Nodes(focus, *focus.nodes(panels, goal.nodes)), model.A, model.B, sampler)
        self._error = SampledError(samples.output_basis, Y, self._rows.Z, model.C, model.M)
        self.value = self._error.value

    @cached_property
    def gradient(self) -> Matrices:
        G_Z, G_C, G_M = self._error.gradient
        return Matrices(*self._rows.pull_back(G_Z), G_C, G_M)

    def _tangent(self, change: Matrices) -> tuple[Rows, Array]:
        """The rows of the tangent pair, and their half dZ."""
        rows = Rows(self._rows.nodes, *tangent_pair(*self._model[:2], *change[:2]))
        return rows, rows.Z[:, : len(change.A)]

    def hessian(self, change: Matrices) -> Matrices:
        rows, dZ = self._tangent(change)
        H_Z, H_C, H_M = self._error.hessian(dZ, change.C, change.M)
        pulled = rows.pull_back(np.hstack([self._error.gradient[0], H_Z]))
        return Matrices(*from_tangent_pair(*pulled), H_C, H_M)

    def gauss_newton(self, change: Matrices) -> Matrices:
        H_Z, H_C, H_M = self._error.gauss_newton(self._tangent(change)[1], change.C, change.M)
        return Matrices(*self._rows.pull_back(H_Z), H_C, H_M)


class InDiscreteTime:
    """The error of the model's bilinear transform (I − 2R, √2 RB̂), where R = (Â + I)⁻¹."""

    def __init__(self, error_of: Callable[[Matrices], ModelError], model: Matrices) -> None:
        if abs(np.linalg.eigvals(model.A)).max() >= 1:
            self.schur = _UNSTABLE  # the pole −1 has no transform
            return
        self._R = R = np.linalg.inv(model.A + (identity := np.eye(len(model.A))))
        self._B = 2**0.5 * R @ model.B
        self._error = error_of(model._replace(A=R @ (model.A - identity), B=self._B))
        self.schur = self._error.schur

    @property
    def value(self) -> float:
        return self._error.value

    def _pushed(self, change: Matrices) -> Matrices:
        R, (dA, dB, _, _) = self._R, change
        return change._replace(A=2 * R @ dA @ R, B=R @ (2**0.5 * dB - dA @ self._B))

    def _pulled(self, G: Matrices) -> Matrices:
        R = self._R
        return G._replace(A=R.T @ (2 * G.A @ R.T - G.B @ self._B.T), B=2**0.5 * R.T @ G.B)

    @cached_property
    def gradient(self) -> Matrices:
        return self._pulled(self._error.gradient)

    def hessian(self, change: Matrices) -> Matrices:
        inner, G, turn = self._pushed(change), self.gradient, (change.A @ self._R).T
        H = self._pulled(self._error.hessian(inner))
        # The transform's own curvature, where dR = −R dÂ R.
        G_A, G_B, _, _ = self._error.gradient
        bend = self._R.T @ (G_A @ inner.A.T + G_B @ inner.B.T)
        return H._replace(A=H.A - turn @ G.A - bend, B=H.B - turn @ G.B)

    def gauss_newton(self, change: Matrices) -> Matrices:
        return self._pulled(self._error.gauss_newton(self._pushed(change)))
