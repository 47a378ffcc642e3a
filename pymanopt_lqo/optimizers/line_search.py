"""Line searches for the Wolfe conditions."""

import abc
import math
from collections.abc import Callable
from typing import Protocol

from pymanopt.manifolds.manifold import Manifold

from .._common import EPS, Point, Tangent, check_between, check_count
from .ray import Ray


class AnyLineSearcher(Protocol):
    """Pymanopt's interface, which ours have too."""

    def search(
        self,
        objective: Callable[[Point], float],
        manifold: Manifold,
        x: Point,
        d: Tangent,
        f0: float,
        df0: float,
    ) -> tuple[float, Point]: ...


class LineSearcher(abc.ABC):
    """Finds a step along a ``Ray``. Pymanopt's own optimizers accept one too."""

    def __init__(self, sufficient_decrease: float, max_iterations: int) -> None:
        self.sufficient_decrease = check_between("sufficient_decrease", sufficient_decrease, 0, 1)
        self.max_iterations = check_count("max_iterations", max_iterations)

    @abc.abstractmethod
    def find_step(self, ray: Ray, guess: float) -> float:
        """A multiple of the ray's direction that lowers the cost, or 0 if none was found."""

    def search(
        self,
        objective: Callable[[Point], float],
        manifold: Manifold,
        x: Point,
        d: Tangent,
        f0: float,
        df0: float,
    ) -> tuple[float, Point]:
        """Pymanopt's interface: the length of the step, and the new point."""
        ray = Ray(manifold, objective, None, x, d, f0, df0)
        t = self.find_step(ray, 1 / ray.length)
        return t * ray.length, ray.point(t)


class WolfeLineSearcher(LineSearcher):
    """Brackets a step that meets the strong Wolfe conditions, then zooms in on it.

    Args:
        sufficient_decrease: c₁, the share of the promised decrease that a step must deliver.
        curvature: c₂, the share of the slope that may remain after the step.
        max_iterations: The most trial steps. After them the best decrease found is taken.

    Raises:
        ValueError: Unless 0 < c₁ < c₂ < 1.

    Example:
        >>> sphere = pymanopt.manifolds.Sphere(3)
        >>> cost = pymanopt.function.autograd(sphere)(lambda x: x @ np.diag([1, 2, 3]) @ x)
        >>> searcher = lqo.WolfeLineSearcher(curvature=0.5)
        >>> found = lqo.LBFGS(searcher, verbosity=0).run(pymanopt.Problem(sphere, cost))
        >>> round(found.cost, 6)
        1.0
    """

    def __init__(
        self, sufficient_decrease: float = 1e-4, curvature: float = 0.9, max_iterations: int = 30
    ) -> None:
        super().__init__(sufficient_decrease, max_iterations)
        self.curvature = check_between("curvature", curvature, sufficient_decrease, 1)

    def find_step(self, ray: Ray, guess: float) -> float:
        # `best` has the lowest cost so far, and the cost falls from it towards `far`.
        best, best_slope, far, t = 0.0, ray.initial_slope, math.inf, guess
        rounding = 8 * EPS * abs(ray.initial_cost)
        for _ in range(self.max_iterations):
            lower = ray.decreases(t, self.sufficient_decrease) and ray.cost(t) < ray.cost(best)
            # Where rounding hides the change in cost, the slope alone decides.
            if lower or abs(ray.cost(t) - ray.initial_cost) <= rounding:
                slope = ray.slope(t)
                if abs(slope) <= -self.curvature * ray.initial_slope:
                    return t
                if slope * (far - t) > 0:
                    far = best
                best, best_slope = t, slope
            else:
                far = t
            if far == math.inf:
                t = _extrapolate(best, best_slope, ray.initial_slope)
            elif abs(far - best) <= 1e-3 * best:
                break
            else:
                t = _interpolate(ray, best, best_slope, far)
        return best if ray.cost(best) < ray.initial_cost else 0.0


def _extrapolate(t: float, slope: float, initial_slope: float) -> float:
    """Where the secant of the slope vanishes, within safe bounds."""
    growth = initial_slope / (initial_slope - slope) if slope > initial_slope else math.inf
    return t * min(max(growth, 1.1), 8)


def _interpolate(ray: Ray, best: float, slope: float, far: float) -> float:
    """The minimum of a parabola, kept away from the ends of the bracket."""
    width = far - best
    bend = ray.cost(far) - ray.cost(best) - slope * width
    fraction = -slope * width / (2 * bend) if bend > 0 else 0.5
    return best + width * min(max(fraction, 0.1), 0.9)


class BacktrackingWolfeLineSearcher(LineSearcher):
    """The paper's search: the first step γωᵏ that meets the Wolfe conditions.

    Shrinking cannot repair a step that is too short for the curvature condition. If no trial
    meets it, the longest one with sufficient decrease is taken. The defaults are the paper's.

    Args:
        contraction_factor: ω.
        initial_step: γ, as a multiple of the search direction.
        sufficient_decrease: c₁.
        curvature: c₂, or None for Armijo's rule alone.
        max_iterations: The most trial steps.

    Raises:
        ValueError: Unless 0 < ω < 1, γ > 0 and 0 < c₁ < c₂ < 1.

    Example:
        >>> armijo = lqo.BacktrackingWolfeLineSearcher(0.5, 1, 1e-4, None)
        >>> lqo.reduce(lqo.examples.paper(20), 3, method="gaai", line_searcher=armijo).converged
        True
    """

    def __init__(
        self,
        contraction_factor: float = 0.7,
        initial_step: float = 0.01,
        sufficient_decrease: float = 0.01,
        curvature: float | None = 0.7,
        max_iterations: int = 60,
    ) -> None:
        super().__init__(sufficient_decrease, max_iterations)
        self.contraction_factor = check_between("contraction_factor", contraction_factor, 0, 1)
        self.initial_step = check_between("initial_step", initial_step)
        if curvature is not None:
            check_between("curvature", curvature, sufficient_decrease, 1)
        self.curvature = curvature

    def find_step(self, ray: Ray, guess: float) -> float:
        longest, last_slope = 0.0, -math.inf
        for k in range(self.max_iterations):
            t = self.initial_step * self.contraction_factor**k
            if ray.decreases(t, self.sufficient_decrease) and ray.cost(t) < ray.initial_cost:
                if self.curvature is None:
                    return t
                slope = ray.slope(t)
                if slope >= self.curvature * ray.initial_slope:
                    return t
                if slope <= last_slope:
                    break  # shorter steps only get steeper
                longest, last_slope = longest or t, slope
        return longest


def find_step(line_searcher: AnyLineSearcher, ray: Ray, guess: float) -> float:
    """Run one of our line searchers, or one of Pymanopt's."""
    if isinstance(line_searcher, LineSearcher):
        return line_searcher.find_step(ray, guess)
    step_size, _ = line_searcher.search(
        ray.objective, ray.manifold, ray.origin, ray.direction, ray.initial_cost, ray.initial_slope
    )
    t = float(step_size) / ray.length
    return t if ray.cost(t) <= ray.initial_cost else 0.0
