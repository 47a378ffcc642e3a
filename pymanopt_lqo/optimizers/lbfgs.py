"""Riemannian limited-memory BFGS."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .._common import Tangent, check_count
from .descent import Descent
from .driver import DescentOptimizer
from .line_search import AnyLineSearcher, WolfeLineSearcher


class _Secant(NamedTuple):
    step: Tangent
    change: Tangent  # of the gradient
    curvature: float  # their inner product


class LBFGS(DescentOptimizer):
    """L-BFGS on any Pymanopt manifold.

    The problem's preconditioner, scaled to the latest curvature, is the first guess of the
    inverse Hessian. Past steps are transported to each new point. A step without positive
    curvature is not remembered, so every direction descends.

    Args:
        line_searcher: By default a ``WolfeLineSearcher``.
        memory: How many steps to remember.
        kwargs: The limits and verbosities that all Pymanopt optimizers take, and three more.
            ``min_relative_gradient_norm`` stops at this share of the first gradient's norm.
            ``min_relative_decrease`` stops once steps promise less than this share of the cost.
            ``callback`` gets each iterate's ``iteration``, ``point``, ``cost``, ``gradient`` and
            ``gradient_norm``, and stops the run by returning true.

    Raises:
        ValueError: If the memory is no positive whole number.

    Example:
        >>> sphere = pymanopt.manifolds.Sphere(3)
        >>> cost = pymanopt.function.autograd(sphere)(lambda x: x @ np.diag([1, 2, 3]) @ x)
        >>> found = lqo.LBFGS(verbosity=0).run(pymanopt.Problem(sphere, cost))
        >>> round(found.cost, 6)
        1.0
    """

    def __init__(
        self, line_searcher: AnyLineSearcher | None = None, *, memory: int = 20, **kwargs: Any
    ) -> None:
        super().__init__(line_searcher, **kwargs)
        self._memory = check_count("memory", memory)

    def _default_line_searcher(self) -> WolfeLineSearcher:
        return WolfeLineSearcher()

    def _parameters(self) -> dict[str, object]:
        return {"memory": self._memory}

    def _steps(self, descent: Descent) -> Iterator[None]:
        secants: list[_Secant] = []
        while True:
            old_gradient = descent.gradient
            step = None
            if secants:
                _, y, curvature = secants[-1]
                scale = curvature / descent.inner(y, descent.precondition(y))
                step = descent.move(_direction(descent, secants, scale), 1.0)
            if step is None:
                preconditioned = descent.precondition(descent.gradient)
                guess = descent.first_guess(preconditioned)
                # A stiff step can leave a scale too small to search with. Forgetting would zigzag.
                if secants and guess:
                    step = descent.move(1 / guess * _direction(descent, secants, guess), guess)
                if step is None:
                    secants, step = [], descent.move(-preconditioned, guess)
            if step is None:
                return
            yield
            ray, t = step
            # A transport may change lengths, and the update needs the products as they are here.
            moved = [(ray.transport(t, s), ray.transport(t, y)) for s, y, _ in secants]
            secants = [_Secant(s, y, c) for s, y in moved if (c := descent.inner(s, y)) > 0]
            s = ray.transport(t, t * ray.direction)
            y = descent.gradient - ray.transport(t, old_gradient)
            curvature = descent.inner(s, y)
            if curvature > -1e-8 * t * ray.initial_slope:
                secants = [*secants, _Secant(s, y, curvature)][-self._memory :]


def _direction(descent: Descent, secants: list[_Secant], scale: float) -> Tangent:
    """The two-loop recursion, on the preconditioner times ``scale``."""
    direction, weights = -descent.gradient, []
    for s, y, curvature in reversed(secants):
        weights.append(descent.inner(s, direction) / curvature)
        direction = direction - weights[-1] * y
    direction = scale * descent.precondition(direction)
    for (s, y, curvature), weight in zip(secants, reversed(weights)):
        direction = direction + (weight - descent.inner(y, direction) / curvature) * s
    return direction
