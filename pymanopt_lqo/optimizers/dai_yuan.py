"""Riemannian conjugate gradients with the parameter of Dai and Yuan."""

from collections.abc import Iterator
from typing import Any

from .descent import Descent
from .driver import DescentOptimizer
from .line_search import AnyLineSearcher, WolfeLineSearcher


class DaiYuanConjugateGradient(DescentOptimizer):
    """Conjugate gradients on any Pymanopt manifold, with scaled transport and Wolfe steps.

    The direction is η₊ = −Pg₊ + βTη with β = ⟨g₊, Pg₊⟩ / (⟨g₊, Tη⟩ − ⟨g, η⟩). P is the
    problem's preconditioner, and T the transport, shortened so that it never lengthens η.

    Args:
        line_searcher: By default a ``WolfeLineSearcher`` with curvature 0.1.
        orth_value: Restart from −Pg₊ when |⟨Tg, Pg₊⟩| is this share of ⟨g₊, Pg₊⟩ (Powell's
            test). With ``inf`` it restarts only where the direction gives no decrease.
        kwargs: ``min_relative_gradient_norm``, ``min_relative_decrease``, ``callback``, and
            the arguments that all Pymanopt optimizers take.
    """

    def __init__(
        self,
        line_searcher: AnyLineSearcher | None = None,
        *,
        orth_value: float = 0.5,
        **kwargs: Any,
    ):
        super().__init__(line_searcher, **kwargs)
        self._orth_value = orth_value

    def _default_line_searcher(self) -> WolfeLineSearcher:
        return WolfeLineSearcher(curvature=0.1)

    def _parameters(self) -> dict[str, object]:
        return {"orth_value": self._orth_value}

    def _steps(self, descent: Descent) -> Iterator[None]:
        preconditioned = descent.precondition(descent.gradient)
        direction = steepest = -preconditioned
        guess = descent.first_guess(preconditioned)
        while True:
            old_gradient = descent.gradient
            step = descent.move(direction, guess)
            if step is None and direction is not steepest:
                # A stiff step can leave a guess too small to search with. Restarting would zigzag.
                step = descent.move(direction, descent.first_guess(preconditioned))
            if step is None:
                step = descent.move(steepest, descent.first_guess(preconditioned))
            if step is None:
                return
            yield
            ray, t = step
            preconditioned = descent.precondition(descent.gradient)
            numerator = descent.inner(descent.gradient, preconditioned)
            carried = ray.transport(t, ray.direction)
            length = descent.norm(carried)
            carried = ray.length / max(ray.length, length) * carried
            denominator = descent.inner(descent.gradient, carried) - ray.initial_slope
            overlap = descent.inner(ray.transport(t, old_gradient), preconditioned)
            direction = steepest = -preconditioned
            if denominator > 0 and abs(overlap) < self._orth_value * numerator:
                direction = direction + numerator / denominator * carried
            # Expect the same first-order decrease as last time, but not a far longer step.
            slope = descent.inner(descent.gradient, direction)
            guess = t * min(ray.initial_slope / slope, 10) if slope < 0 else t
