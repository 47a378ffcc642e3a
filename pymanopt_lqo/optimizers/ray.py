"""The cost along one search direction."""

import math
from collections.abc import Callable

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._common import Point, Tangent


def real(number: complex) -> float:
    """Some of Pymanopt's complex manifolds return a complex number, whose real part is meant."""
    return float(number.real)


class Ray:
    """t ↦ cost(retraction(origin, t · direction)), remembering what it has evaluated.

    Args:
        manifold: Supplies the retraction and the transport.
        cost: The cost at a point.
        gradient: The Riemannian gradient at a point, or None to take slopes by differences.
        origin: The point at t = 0.
        direction: A tangent vector there.
        initial_cost: The cost at t = 0.
        initial_slope: Its derivative there.
    """

    def __init__(
        self,
        manifold: Manifold,
        cost: Callable[[Point], float],
        gradient: Callable[[Point], Tangent] | None,
        origin: Point,
        direction: Tangent,
        initial_cost: float,
        initial_slope: float,
    ) -> None:
        self.manifold, self.objective, self._gradient = manifold, cost, gradient
        self.origin, self.direction = origin, direction
        self.initial_cost, self.initial_slope = initial_cost, initial_slope
        self.length = real(manifold.norm(origin, direction))
        self._points: dict[float, Point] = {0.0: origin}
        self._costs = {0.0: initial_cost}
        self._gradients: dict[float, Tangent] = {}

    def point(self, t: float) -> Point:
        if t not in self._points:
            self._points[t] = self.manifold.retraction(self.origin, t * self.direction)
        return self._points[t]

    def cost(self, t: float) -> float:
        """The cost, which is infinite wherever it is undefined."""
        if t not in self._costs:
            try:
                cost = real(self.objective(self.point(t)))
            except np.linalg.LinAlgError:
                cost = math.inf
            self._costs[t] = math.inf if math.isnan(cost) else cost
        return self._costs[t]

    def gradient(self, t: float) -> Tangent:
        assert self._gradient is not None
        if t not in self._gradients:
            self._gradients[t] = self._gradient(self.point(t))
        return self._gradients[t]

    def transport(self, t: float, vector: Tangent) -> Tangent:
        try:
            return self.manifold.transport(self.origin, self.point(t), vector)
        except NotImplementedError:  # as on Pymanopt's PoincareBall
            return self.manifold.to_tangent_space(self.point(t), vector)

    def slope(self, t: float) -> float:
        """The gradient at t against the transported direction."""
        if self._gradient is None:
            return (self.cost(t) - self.cost(0.999 * t)) / (0.001 * t)
        direction = self.transport(t, self.direction)
        return real(self.manifold.inner_product(self.point(t), self.gradient(t), direction))

    def decreases(self, t: float, fraction: float) -> bool:
        """Armijo's condition: the cost falls by this fraction of what the slope promises."""
        return self.cost(t) <= self.initial_cost + fraction * t * self.initial_slope
