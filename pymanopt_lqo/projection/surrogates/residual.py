"""Estimating a Galerkin model's error from its residual r(s) = f − S(s) V y(s).

The state's error is S(s)⁻¹r(s). A few solves at the shift p give S(p)⁻¹r(s) for every s, since
the residual has few directions. The worst mode that r could hold then bounds the relative error
at each frequency, and the outputs weigh it. A missing resonance shows here even while the model
looks settled.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._common import Array
from ..._matrices import squared_norm
from ...linalg.dense.resolvent import equilibrated_solve, times_samples
from .estimate import Estimate
from .galerkin import Projected
from .subspace import Subspace

# From poles to the points that resolve them, and weights; None weighs all states alike.
Sketch = Callable[[Array], tuple[Array, Array | None]]

# Above this many numbers the nodes are thinned at random. Higher is surer, and takes memory.
_MOST_SAMPLES = 2e7
# Where the model is all wrong, its error is about √2 times its response.
_ALL_WRONG = 2
# A mass matrix may be this far below its diagonal, and an error's gain this far above a sample's.
_LUMPING, _MARGIN = 4, 1.5
# Random combinations that stand in for the Gramian in the weight of the quadratic outputs.
_GRAMIAN_COLUMNS = 48
# The most directions of the error whose response is taken. More is steadier, and slower.
_SHAPES = 3
# Weaker directions of the residual are passed over. Lower sees more, for a solve each.
_WEAKEST = 1e-4


class Residual:
    """A model's response on nodes that resolve its poles."""

    def __init__(
        self, subspace: Subspace, small: Projected, shift: complex, sketch: Sketch
    ) -> None:
        self._subspace, self._shift, self._rng = (
            subspace,
            shift,
            np.random.default_rng(len(subspace)),
        )
        points, weights = sketch(small.poles)
        if (share := _MOST_SAMPLES / (small.order * subspace.load.shape[1] * len(points))) < 1:
            kept = self._rng.random(len(points)) < share
            points, weights = points[kept], None if weights is None else weights[kept] / share
        self._small, self._points = small, points
        z = small.response(self._points)
        if weights is None:
            weights = 1 / (_squares(times_samples(small.positions, z)).sum(axis=1) + 1e-300)
        self._weights = weights[:, None]
        Z = (z * np.sqrt(self._weights)).reshape(len(z), -1).view(float)
        self._sketch = Z @ self._rng.standard_normal((Z.shape[1], _GRAMIAN_COLUMNS))
        self._sketch /= _GRAMIAN_COLUMNS**0.5
        self._outputs = _outputs(small.C, small.M, self._sketch)
        self._squared_norm = (squared_norm(self._outputs @ Z) + squared_norm(small.C @ Z)) / 2
        self._y, self._gains = self._coordinates_and_gains(z)
        self._amplifications = small.amplifications(self._points, shift)[:, :, None]

    def _coordinates_and_gains(self, z: Array) -> tuple[Array, Array]:
        """q on V, and the outputs' squared gain on it, with no cancellation between states."""
        y = times_samples(self._small.positions, z)
        apart = np.tensordot((self._outputs**2).sum(axis=0), z.real**2 + z.imag**2, 1)
        energies = np.maximum(_squares(times_samples(self._outputs, z)), apart)
        return y, energies / np.maximum(_squares(y), 1e-300)

    @cached_property
    def _factors(self) -> list[Array]:
        return [term.factor(self._points)[:, None] for term in self._subspace.model.terms]

    def directions(self, count: int) -> Array:
        """The strongest of so many random combinations of the residuals, made orthonormal."""
        model, V = self._subspace.model, self._subspace.V
        importance = self._amplifications[0] * np.sqrt(self._gains * self._weights)
        shape = (*importance.shape, 2 * count)
        mix = self._rng.standard_normal(shape).view(complex) * importance[:, :, None]
        mix /= abs(mix).max() or 1
        parts = [np.tensordot(self._y, x[:, None] * mix, 2).real for x in self._factors]
        r = model.loads @ mix.sum(axis=0).real
        for term, X in zip(model.terms, np.hsplit(V.combine(np.hstack(parts)), len(parts))):
            r -= term.matrix.accurate_product(X)
        values, vectors = model.processes.agree(
            np.linalg.eigh(model.processes.inner(r, r / self._subspace.weights))
        )
        kept = values >= _WEAKEST**2 * values[-1]
        return r @ (vectors[:, kept] / np.sqrt(values[kept] + 1e-300))[:, ::-1]

    def estimate(self, ahead: Subspace, directions: Array) -> Estimate:
        """``ahead`` also holds S(p)⁻¹ of the ``directions``."""
        k = len(self._y)
        S = np.tensordot([x for x, _ in ahead.model.at(self._shift)], ahead.matrices, 1)
        solutions = equilibrated_solve(S, np.eye(len(ahead))[:, k:])
        Q, R = np.linalg.qr(solutions)
        tested, overlap = (
            self._tested(ahead),
            ahead.model.processes.inner(ahead.V.array[:, k:], directions),
        )
        corrections, residuals = (
            times_samples(R, tested),
            times_samples(np.linalg.pinv(overlap), tested),
        )
        energies = abs((tested.conj() * times_samples(solutions[k:], tested)).sum(axis=0))
        squares = np.array([_squares(corrections), energies, _LUMPING**2 * _squares(residuals)])
        bounds = (self._amplifications**2 * squares).min(axis=0)
        parts = np.minimum(_MARGIN**2 * bounds, _ALL_WRONG * _squares(self._y)) * self._error_gains(
            ahead, Q
        )
        parts *= self._weights / max(self._squared_norm, 1e-300)
        scaled = corrections * np.sqrt(parts / np.maximum(_squares(corrections), 1e-300))
        flat = times_samples(Q[k:], scaled).reshape(len(R), -1).view(float)
        squares, vectors = np.linalg.eigh(flat @ flat.T)
        total = parts.sum(axis=1) if self._squared_norm else np.ones(len(parts))
        errors = abs(squares[::-1]) ** 0.5
        return Estimate(self._points.imag, total, vectors[:, ::-1], errors)

    def changes(self, earlier: Projected) -> Array:
        """Each node's part of the squared relative change since an earlier model."""
        subspace, change = self._subspace, self._y.copy()
        change[: earlier.size] -= times_samples(earlier.positions, earlier.response(self._points))
        outputs = _outputs(subspace.C, subspace.M, self._small.coordinates @ self._sketch)
        images = [
            self._points[:, None] ** j * times_samples(outputs[:, j :: subspace.blocks], change)
            for j in range(subspace.blocks)
        ]
        squares = self._weights * _squares(np.sum(images, axis=0))
        return squares.sum(axis=1) / max(self._squared_norm, 1e-300)

    def _error_gains(self, ahead: Subspace, Q: Array) -> Array:
        """The outputs' squared gain on an error: along Q, or on the response to Q's inertia.

        Modes that have settled, and which may dominate the outputs, have no part in either.
        """
        Q = Q @ np.linalg.qr(self._rng.standard_normal((Q.shape[1], min(Q.shape[1], _SHAPES))))[0]
        response = self._small.states(self._points, ahead.matrices[-1, : len(self._y)] @ Q)
        resonant = self._coordinates_and_gains(response)[1].mean(axis=1)
        return np.maximum(resonant, self._direct_gains(ahead, Q).mean(axis=0))[:, None]

    def _tested(self, ahead: Subspace) -> Array:
        """U'r(s), for the look-ahead columns U."""
        k = len(self._y)
        tested = ahead.load[k:, None]
        for factor, A in zip(self._factors, ahead.matrices):
            tested = tested - factor * times_samples(A[k:, :k], self._y)
        return tested

    def _direct_gains(self, ahead: Subspace, Q: Array) -> Array:
        """The outputs' squared gain on each column of Q, at each node."""
        blocks, sketch = ahead.blocks, self._small.coordinates @ self._sketch
        outputs = _outputs(ahead.C, ahead.M[:, :, : len(sketch)], sketch)
        parts = np.stack([outputs[:, j::blocks] @ Q for j in range(blocks)], axis=2)
        return _squares(parts @ self._points ** np.arange(blocks)[:, None])


def _outputs(C: Array, M: Array, sketch: Array) -> Array:
    """Rows O with O'O ≈ C'C + 2MPM, where P ≈ sketch · sketch'."""
    return np.vstack([C, *(2**0.5 * (M @ sketch).swapaxes(1, 2))])


def _squares(X: Array) -> Array:
    return (X.real**2 + X.imag**2).sum(axis=0)
