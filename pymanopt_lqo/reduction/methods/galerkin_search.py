"""Starts for a Galerkin basis, and exchanges of modes between its local minima."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from ..._common import Array, Point
from ..._matrices import triangular_factor
from ...problems.galerkin_cost import GalerkinFit
from ...projection.focus.focus import as_rows
from ...projection.focus.frequency import FrequencyFocus
from ...projection.sampled_model import SampledModel
from .galerkin_space import Space

# How many residual vectors the strongest modes get, in each start.
_RESIDUAL_VECTORS = 1, 2, 0, 3, 5
# Directions to try adding in each round of exchanges. More finds more, for a descent each.
_ADDITIONS = 4


class Snapshots:
    """The response in the modes of the whole space.

    Attributes:
        modes: Their shapes, strongest first.
        factor: F, where modes · F has the Gramian of the response.
    """

    def __init__(self, space: Space) -> None:
        focus, block = space.form.focus, space.model.outputs.highest_block
        assert isinstance(focus, FrequencyFocus)
        whole, k = SampledModel.with_unit_mass(space.model, focus, np.eye(space.size)), space.size
        omega, weights = focus.nodes(space.form.panels, 3)
        R = triangular_factor(as_rows(whole.samples(omega), weights))
        outputs = np.vstack([whole.C, *(R @ whole.M)])
        shares = (outputs**2).sum(axis=0) * (R**2).sum(axis=0)
        order = np.argsort(-shares.reshape(-1, k).sum(axis=0))
        self.modes, own = whole.shapes[:, order], slice(block * k, (block + 1) * k)
        self.factor = triangular_factor(R[:, own]).T[order]
        self._seen = triangular_factor(outputs[:, own])[:, order]

    def leading(self, count: int, modes: int = 0, weight: str = "mass") -> Array:
        """The strongest modes, and the proper orthogonal decomposition of what they leave."""
        rest, shapes = self.factor[modes:], self.modes[:, modes:]
        weighted = {"mass": rest, "energy": shapes @ rest, "outputs": self._seen[:, modes:] @ rest}
        mix = np.linalg.svd(weighted[weight])[2][: count - modes].T
        return np.hstack([self.modes[:, :modes], shapes @ (rest @ mix)])


class GalerkinMoves:
    """``Moves`` that ask ``fit`` about bases of any width."""

    def __init__(
        self, fit: Callable[[Array], GalerkinFit], space: Space, snapshots: Snapshots, count: int
    ) -> None:
        self._fit, self._space, self._snapshots, self._count = fit, space, snapshots, count
        self.order = space.model.degree * count

    def point(self, V: Array) -> Point:
        """The fixed coordinates take the place of the directions that lie nearest to them."""
        fixed, Q = self._space.fixed, np.linalg.qr(V)[0]
        return np.linalg.svd(Q[fixed:])[0][:, : self._count - fixed]

    def leading(self, X: Array) -> Point:
        """The point that spans the strongest directions of these vectors."""
        return self.point(np.linalg.svd(X)[0][:, : self._count])

    def starts(self) -> Iterator[Point]:
        count = self._count
        for vectors in (x for x in _RESIDUAL_VECTORS if x < count):
            yield self.point(self._snapshots.leading(count, count - vectors, "energy"))
        for weight in ("mass", "energy", "outputs"):
            yield self.point(self._snapshots.leading(count, 0, weight))

    def exchanges(self, point: Point) -> Iterator[Point]:
        V, modes = self.basis(point), self._snapshots.modes
        missing = 1 - ((V.T @ modes) ** 2).sum(axis=0) / (modes**2).sum(axis=0)
        for new in [*modes.T[missing > 0.1][: _ADDITIONS - 1], *self._left_out(V, 1).T]:
            yield self.point(self._pruned(np.column_stack([V, new]), new))

    def random_starts(self) -> Iterator[Point]:
        rng, size = np.random.default_rng(0), self._space.size
        while True:
            chosen = (np.arange(size) + rng.normal(0, 3, size)).argsort()
            V = self._snapshots.modes[:, chosen[: max(self._count - rng.integers(4), 1)]]
            yield self.point(np.hstack([V, self._left_out(V, self._count - V.shape[1])]))

    def basis(self, point: Point) -> Array:
        return scipy.linalg.block_diag(np.eye(self._space.fixed), point)

    def _left_out(self, V: Array, count: int) -> Array:
        """The strongest directions of the response outside the basis."""
        Q, X = np.linalg.qr(V)[0], self._snapshots.modes @ self._snapshots.factor
        return np.linalg.svd(X - Q @ (Q.T @ X))[0][:, :count]

    def _pruned(self, V: Array, spared: Array | None = None) -> Array:
        """Without the mode of its projection whose loss costs least."""
        try:
            fit = self._fit(np.linalg.qr(V)[0])
        except np.linalg.LinAlgError:
            return V[:, :-1]
        modes, losses = fit.small.shapes, fit.shares
        losses[: self._space.rigid] = math.inf
        if spared is not None:
            losses[np.argmax(abs(spared @ modes) / np.linalg.norm(modes, axis=0))] = math.inf
        return np.delete(modes, losses.argmin(), axis=1)
