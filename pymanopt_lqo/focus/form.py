"""A small model as a focus sees it: by its samples. It need not be stable."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .._common import EPS, Array
from .._matrices import dense as as_dense
from .._matrices import squared_norm, symmetric_part, triangular_factor
from ..equations.dense import DenseAnalysis
from ..equations.normal_form import Balancing, NormalForm
from ..equations.resolvent import Response, times_samples
from .focus import Focus, Sampler, as_rows

NODES = 8  # to a panel
# Panels at least, and entries of samples at a time.
_FEWEST_PANELS, _CHUNK = 16, 4e6
# Random outputs that stand in for all, where truncation need not be exact.
_ROUGH_OUTPUTS = 12
# Points at which rounding is measured. More is surer, and slower.
_CHECKED_POINTS = 300


@dataclass(frozen=True, eq=False)
class FocusedForm:
    """E x' = Ax + Bu with the outputs C and the stack M, all dense. E = None is the identity.

    Its samples have the rows Z' = YS, where Y has orthonormal columns. The outputs on Y hold all
    that the norm sees, as those of a normal form do. ``coordinates`` lead to the given states.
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

    @classmethod
    def of_normal_form(cls, form: NormalForm, focus: Focus) -> FocusedForm:
        return cls(form.A, form.B, form.C, form.M, None, focus, np.eye(form.order))

    def __reduce__(self) -> tuple[object, ...]:
        return FocusedForm, (self.A, self.B, self.C, self.M, self.E, self.focus, self.coordinates)

    @property
    def order(self) -> int:
        return len(self.A)

    def with_feedthrough(self, D: Array) -> FocusedForm:
        """In a band a constant term has a norm. It becomes the algebraic states 0 = −z + u."""
        if not D.any():
            return self
        one, E = np.eye(D.shape[1]), np.eye(self.order) if self.E is None else self.E
        A, E = block_diag(self.A, -one), block_diag(E, 0 * one)
        M = np.pad(self.M, ((0, 0), (0, len(one)), (0, len(one))))
        B, C = np.vstack([self.B, one]), np.hstack([self.C, D])
        return FocusedForm(A, B, C, M, E, self.focus, np.eye(len(A)))

    @cached_property
    def sampler(self) -> Sampler:
        return self.focus.sampler(self.A, self.E)

    @cached_property
    def panels(self) -> Array:
        poles = self.sampler.poles
        self.focus.check(poles, 0 if self.E is not None else 2 * EPS * abs(self.A).max())
        panels = self.focus.resolving(self.focus.first_panels(), poles)
        while len(panels) < _FEWEST_PANELS:
            panels = self.focus.halved(panels)
        return panels

    def rows(self, panels: Array, count: int = NODES, onto: Array | None = None) -> Array:
        """Z' on these panels, or Z' · onto."""
        rows = _rows(self.focus, self.sampler, self.B, panels, count)
        return np.vstack([Z if onto is None else Z @ onto for Z in rows])

    @cached_property
    def factor(self) -> Array:
        """S, with P = S'S."""
        return _factor(_rows(self.focus, self.sampler, self.B, self.panels, NODES))

    @cached_property
    def output_basis(self) -> OutputBasis:
        sizes = np.linalg.norm(self.factor, axis=0) + 1e-300
        _, values, directions = np.linalg.svd(self.factor / sizes, full_matrices=False)
        kept = values >= 4 * EPS * values[0]
        values, directions = values[kept] + 1e-300, directions[kept].T
        states = sizes[:, None] * directions * values
        C, M = self.C @ states, symmetric_part(states.T @ self.M @ states)
        U, weights, _ = np.linalg.svd(np.hstack([C.T, *M]), full_matrices=False)
        return OutputBasis(directions / sizes[:, None] / values @ U, C @ U, U.T @ M @ U, weights)

    @property
    def squared_norm(self) -> float:
        return squared_norm(self.output_basis.C) + squared_norm(self.output_basis.M)

    @cached_property
    def balancing(self) -> Balancing:
        """Its tails take the leading balanced states as they are, not as truncation leaves them."""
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

    def squared_distance(self, other: FocusedForm) -> float:
        """On panels that resolve the poles of both, halved once more."""
        panels = self.focus.halved(self.focus.resolving(self.panels, other.sampler.poles))
        mine, theirs = self.output_basis, other.output_basis
        parts = np.array_split(panels, math.ceil(len(panels) / 200))
        both = (
            np.hstack([self.rows(x, onto=mine.onto), other.rows(x, onto=theirs.onto)])
            for x in parts
        )
        Y, Y_hat = np.hsplit(_factor(both), [mine.onto.shape[1]])
        kernels = [F @ x.M @ F.T for F, x in ((Y, mine), (Y_hat, theirs))]
        return squared_norm(mine.C @ Y.T - theirs.C @ Y_hat.T) + squared_norm(
            np.subtract(kernels[0], kernels[1])
        )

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

    def relative_distance(self, other: FocusedForm) -> float:
        return math.sqrt(self.squared_distance(other) / self.squared_norm)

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
        L = _factor(
            _rows(self.focus, adjoint, outputs, self.panels, NODES // 2 + (not most_outputs))
        )
        ES = self.factor.T if self.E is None else self.E @ self.factor.T
        U, values, Vt = np.linalg.svd(L @ ES, full_matrices=False)
        roots = np.sqrt(values[values > EPS * values[0]])
        W, V = L.T @ U[:, : len(roots)] / roots, self.factor.T @ Vt[: len(roots)].T / roots
        return W, V, roots**2


@dataclass(frozen=True)
class OutputBasis:
    """Coordinates Y = Z' · onto with Y'Y = I, in the order in which the outputs need them.

    Attributes:
        onto: n × ρ.
        C, M: The outputs on Y.
        weights: How much each coordinate adds to the norm.
    """

    onto: Array
    C: Array
    M: Array
    weights: Array

    def leading(self, neglect: float) -> OutputBasis:
        """Without the coordinates that together make about this relative error."""
        tails = np.cumsum(self.weights[::-1] ** 2)
        head = slice(max(int((tails > neglect**2 * tails[-1]).sum()), 1))
        return OutputBasis(
            self.onto[:, head], self.C[:, head], self.M[:, head, head], self.weights[head]
        )


def _rows(focus: Focus, sampler: Sampler, B: Array, panels: Array, count: int) -> Iterator[Array]:
    for part in np.array_split(
        panels, min(math.ceil(B.size * len(panels) * count / _CHUNK), len(panels))
    ):
        positions, weights = focus.nodes(part, count)
        yield as_rows(sampler(positions, B), weights)


def _factor(rows: Iterable[Array]) -> Array:
    """The triangular factor of all these rows together."""
    return functools.reduce(
        lambda R, Z: triangular_factor(np.vstack([R, Z])), map(triangular_factor, rows)
    )
