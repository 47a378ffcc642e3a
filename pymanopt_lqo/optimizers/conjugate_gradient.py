"""Riemannian conjugate gradients with scaled transport, for any rule for β."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._common import Tangent, check_choice
from .descent import Descent
from .driver import DescentOptimizer
from .line_search import AnyLineSearcher, WolfeLineSearcher


class Step(NamedTuple):
    """What a rule for β is given. All vectors are tangent at the new point.

    Attributes:
        inner: The inner product there.
        gradient, preconditioned: g₊ and Pg₊.
        change, preconditioned_change: g₊ − Tg and Pg₊ − TPg.
        direction: Tη, the last direction, shortened if the transport lengthened it.
        old_slope, old_product: ⟨g, η⟩ and ⟨g, Pg⟩ at the last point.
    """

    inner: Callable[[Tangent, Tangent], float]
    gradient: Tangent
    preconditioned: Tangent
    change: Tangent
    preconditioned_change: Tangent
    direction: Tangent
    old_slope: float
    old_product: float


def _over_slopes(numerator: float, step: Step) -> float:
    """Over the rise of the slope, which a Wolfe step makes positive."""
    rise = step.inner(step.gradient, step.direction) - step.old_slope
    return numerator / rise if rise > 0 else 0


def _dai_yuan(step: Step) -> float:
    return _over_slopes(step.inner(step.gradient, step.preconditioned), step)


def _fletcher_reeves(step: Step) -> float:
    return step.inner(step.gradient, step.preconditioned) / step.old_product


def _polak_ribiere(step: Step) -> float:
    return max(step.inner(step.change, step.preconditioned) / step.old_product, 0)


def _hestenes_stiefel(step: Step) -> float:
    return max(_over_slopes(step.inner(step.change, step.preconditioned), step), 0)


def _liu_storey(step: Step) -> float:
    products = (step.inner(x, step.preconditioned) for x in (step.change, step.gradient))
    return max(min(products) / -step.old_slope, 0)


def _hager_zhang(step: Step) -> float:
    """With the lower limit of their later paper, which has no unit."""
    slope = step.inner(step.gradient, step.direction)
    bend = _over_slopes(2 * slope * step.inner(step.change, step.preconditioned_change), step)
    beta = _over_slopes(step.inner(step.change, step.preconditioned) - bend, step)
    return max(beta, 0.4 * step.old_product / step.old_slope)


BETA_RULES = {
    "DaiYuan": _dai_yuan,
    "FletcherReeves": _fletcher_reeves,
    "HagerZhang": _hager_zhang,
    "HestenesStiefel": _hestenes_stiefel,
    "LiuStorey": _liu_storey,
    "PolakRibiere": _polak_ribiere,
}


class ScaledConjugateGradient(DescentOptimizer):
    """Conjugate gradients on any Pymanopt manifold, with scaled transport and Wolfe steps.

    The direction is η₊ = −Pg₊ + βTη. P is the problem's preconditioner, and T the transport,
    shortened so that it never lengthens η.

    Args:
        beta_rule: ``"DaiYuan"``, ``"FletcherReeves"``, ``"HagerZhang"``, ``"HestenesStiefel"``,
            ``"LiuStorey"`` or ``"PolakRibiere"``. Or a function from a step to β. A step has the
            vectors ``gradient``, ``preconditioned``, ``change``, ``preconditioned_change`` and
            ``direction``, their product ``inner``, and the numbers ``old_slope`` = ⟨g, η⟩ and
            ``old_product`` = ⟨g, Pg⟩.
        line_searcher: By default a ``WolfeLineSearcher`` with curvature 0.1.
        orth_value: Restart from −Pg₊ when ⟨Tg, Pg₊⟩ is this share of ⟨g₊, Pg₊⟩ (Powell's test).
            With ``inf`` it restarts only where the direction gives no decrease.
        kwargs: As for ``LBFGS``.

    Raises:
        ValueError: If the rule has no such name.

    Example:
        >>> def half_of_fletcher_reeves(step):
        ...     return step.inner(step.gradient, step.preconditioned) / step.old_product / 2
        >>> optimizer = lqo.ScaledConjugateGradient(half_of_fletcher_reeves, verbosity=0)
        >>> optimizer.run(lqo.LQOProblem(lqo.examples.paper(20), lqo.InputNormal(3, 1))).converged
        True
    """

    def __init__(
        self,
        beta_rule: str | Callable[[Step], float] = "DaiYuan",
        line_searcher: AnyLineSearcher | None = None,
        *,
        orth_value: float = 0.5,
        **kwargs: Any,
    ) -> None:
        super().__init__(line_searcher, **kwargs)
        if not callable(beta_rule):
            check_choice("beta_rule", beta_rule, BETA_RULES)
        self._beta_rule, self._orth_value = beta_rule, orth_value

    def _default_line_searcher(self) -> WolfeLineSearcher:
        return WolfeLineSearcher(curvature=0.1)

    def _parameters(self) -> dict[str, object]:
        return {"beta_rule": self._beta_rule, "orth_value": self._orth_value}

    def _steps(self, descent: Descent) -> Iterator[None]:
        rule = self._beta_rule if callable(self._beta_rule) else BETA_RULES[self._beta_rule]
        preconditioned = descent.precondition(descent.gradient)
        direction = steepest = -preconditioned
        guess = descent.first_guess(preconditioned)
        while True:
            old = descent.gradient, preconditioned
            old_product = descent.inner(*old)
            step = descent.move(direction, guess)
            if step is None and direction is not steepest:
                # A stiff step can leave a guess too small to search with. Restarting would zigzag.
                step = descent.move(direction, descent.first_guess(preconditioned))
            if step is None:
                step = descent.move(steepest, descent.first_guess(preconditioned))
            if step is None:
                return
            yield
            (ray, t), gradient = step, descent.gradient
            preconditioned = descent.precondition(gradient)
            carried, old_gradient, old_step = (ray.transport(t, x) for x in (ray.direction, *old))
            carried = ray.length / max(ray.length, descent.norm(carried)) * carried
            overlap, product = (descent.inner(x, preconditioned) for x in (old_gradient, gradient))
            direction = steepest = -preconditioned
            if abs(overlap) < self._orth_value * product:
                vectors = (
                    gradient,
                    preconditioned,
                    gradient - old_gradient,
                    preconditioned - old_step,
                )
                beta = rule(Step(descent.inner, *vectors, carried, ray.initial_slope, old_product))
                direction = direction + float(beta) * carried if beta else steepest
            # Expect the same first-order decrease as last time, but not a far longer step.
            slope = descent.inner(gradient, direction)
            guess = t * min(ray.initial_slope / slope, 10) if slope < 0 else t


class DaiYuanConjugateGradient(ScaledConjugateGradient):
    """``ScaledConjugateGradient`` with β = ⟨g₊, Pg₊⟩ / (⟨g₊, Tη⟩ − ⟨g, η⟩), as in the paper.

    Args:
        line_searcher, kwargs: As there.
        orth_value: As there. By default it restarts by Powell's test, which the paper's Algorithm 2
            does not. Give ``inf`` for that.

    Example:
        >>> sphere = pymanopt.manifolds.Sphere(3)
        >>> cost = pymanopt.function.autograd(sphere)(lambda x: x @ np.diag([1, 2, 3]) @ x)
        >>> found = lqo.DaiYuanConjugateGradient(verbosity=0).run(pymanopt.Problem(sphere, cost))
        >>> round(found.cost, 6)
        1.0
    """

    def __init__(
        self,
        line_searcher: AnyLineSearcher | None = None,
        *,
        orth_value: float = 0.5,
        **kwargs: Any,
    ) -> None:
        super().__init__("DaiYuan", line_searcher, orth_value=orth_value, **kwargs)
