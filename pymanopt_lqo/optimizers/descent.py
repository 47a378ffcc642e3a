"""The state of one run, which the rules for directions move."""

import math
from collections.abc import Callable

from pymanopt import Problem

from .._common import Point, Tangent
from .line_search import AnyLineSearcher, find_step
from .ray import Ray, real


class Descent:
    """The current point, and the means to move it along a direction.

    Args:
        problem, point, line_searcher: What to minimize, from where and how.
        small_share: A decrease of this share of the cost is small.
        resolution: Gives a decrease that is small at any cost.
    """

    def __init__(
        self,
        problem: Problem,
        point: Point,
        line_searcher: AnyLineSearcher,
        small_share: float,
        resolution: Callable[[Point], float] | None,
    ) -> None:
        self._small_share, self._resolution = small_share, resolution
        self.problem, self.manifold, self._line_searcher = problem, problem.manifold, line_searcher
        self.cost_evaluations = 0
        self.point, self.cost = point, real(self._evaluate(point))
        if not math.isfinite(self.cost):
            raise ValueError(
                f"the cost at the initial point is {self.cost}; start where it is finite "
                "(for an LQOProblem, where the reduced model is stable)"
            )
        self.gradient = self._gradient_at(point)
        self.step_size = self._blind_guess = math.nan
        self.promised_decrease = math.inf

    def _evaluate(self, point: Point) -> float:
        self.cost_evaluations += 1
        return self.problem.cost(point)

    def _gradient_at(self, point: Point) -> Tangent:
        return self._with_arithmetic(point, self.problem.riemannian_gradient(point))

    def _with_arithmetic(self, point: Point, vector: Tangent) -> Tangent:
        """A user's function may return the parts of a tangent vector as a plain sequence."""
        is_plain = type(vector) in (list, tuple)
        return self.manifold.zero_vector(point) + vector if is_plain else vector

    @property
    def small_decrease(self) -> float:
        floor = self._resolution(self.point) if self._resolution else 0
        return max(self._small_share * abs(self.cost), floor)

    def inner(self, a: Tangent, b: Tangent) -> float:
        return real(self.manifold.inner_product(self.point, a, b))

    def norm(self, vector: Tangent) -> float:
        return real(self.manifold.norm(self.point, vector))

    def precondition(self, vector: Tangent) -> Tangent:
        return self._with_arithmetic(self.point, self.problem.preconditioner(self.point, vector))

    def promise(self) -> float:
        """What the next step may gain: by the preconditioner, or else like the last one."""
        step = self.precondition(self.gradient)
        return self.promised_decrease if step is self.gradient else self.inner(self.gradient, step)

    def first_guess(self, preconditioned_gradient: Tangent) -> float:
        """A unit step if a preconditioner sets the scale, else a step of unit length.

        Where lengths have no natural unit, it is the step that promises to remove the cost.
        """
        if preconditioned_gradient is not self.gradient:
            return 1.0
        length = self.norm(self.gradient)
        if self._resolution is None:
            return 1 / length
        self._blind_guess = abs(self.cost) / length / length
        return self._blind_guess

    def move(self, direction: Tangent, guess: float) -> tuple[Ray, float] | None:
        """Search along ``direction`` and go there. None if it gives no decrease."""
        slope = self.inner(self.gradient, direction)
        if not slope < 0:
            return None
        self.promised_decrease = -slope * guess
        if self.promised_decrease < self.small_decrease / 20:  # not worth a search
            return None
        ray = Ray(
            self.manifold,
            self._evaluate,
            self._gradient_at,
            self.point,
            direction,
            self.cost,
            slope,
        )
        t = find_step(self._line_searcher, ray, guess)
        self.promised_decrease = -slope * (t if guess == self._blind_guess else max(t, guess))
        if t == 0:
            return None
        self.point, self.cost, self.gradient = ray.point(t), ray.cost(t), ray.gradient(t)
        self.step_size = t * ray.length
        return ray, t
