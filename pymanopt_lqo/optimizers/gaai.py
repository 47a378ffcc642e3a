"""The paper's Algorithm 1: alternating steps on the two subspaces of a biorthogonal pair."""

from collections.abc import Iterator
from typing import Any

from .._common import Array, Tangent, check_choice
from ..manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from .descent import Descent
from .driver import DescentOptimizer
from .line_search import AnyLineSearcher, BacktrackingWolfeLineSearcher

_W, _V = 0, 1
# A sweep counts as gaining at least this share of what its targets promise. Lower ends a slow
# descent sooner, and may take a stall at the edge of stability for a minimum.
_LEAST_SHARE = 1e-3


class GAAI(DescentOptimizer):
    """Steps in V, then in W, on ``BiorthogonalGrassmann``. One iteration is one such sweep.

    Each step heads for the basis that the problem's ``target_basis`` names, with Armijo's rule
    on the true slope. Where that does not descend, or the problem names none, it follows that
    block of the gradient.

    Args:
        line_searcher: By default ``BacktrackingWolfeLineSearcher(0.3, 2, 0.1, None)``: the
            paper's steps, with a stricter rule than its 1e-4. That one lets the step of 2 hop
            from side to side of a minimum.
        w_step: ``"corrected"`` heads for −KL⁻¹. ``"printed"`` heads for the paper's −YQ̂⁻¹,
            which stops short of the optimum when there is a quadratic output.
        kwargs: As for ``LBFGS``.

    Raises:
        ValueError: If it is run on another manifold.

    Example:
        >>> problem = lqo.LQOProblem(lqo.examples.paper(20), lqo.BiorthogonalGrassmann(20, 3))
        >>> start = problem.initial_point("krylov")
        >>> found = lqo.GAAI(verbosity=0).run(problem, initial_point=start)
        >>> found.cost < found.costs[0]
        True
    """

    def __init__(
        self,
        line_searcher: AnyLineSearcher | None = None,
        *,
        w_step: str = "corrected",
        **kwargs: Any,
    ):
        super().__init__(line_searcher, **kwargs)
        check_choice("w_step", w_step, ("corrected", "printed"))
        self._w_step = w_step

    def _default_line_searcher(self) -> BacktrackingWolfeLineSearcher:
        return BacktrackingWolfeLineSearcher(0.3, 2.0, 0.1, None, max_iterations=20)

    def _parameters(self) -> dict[str, object]:
        return {"w_step": self._w_step}

    def _steps(self, descent: Descent) -> Iterator[None]:
        if not isinstance(descent.manifold, BiorthogonalGrassmann):
            raise ValueError(f"GAAI needs a BiorthogonalGrassmann, not the {descent.manifold}")
        while True:
            cost = descent.cost
            steps = self._step(descent, _V, "V"), self._step(descent, _W, self._w_step)
            moved, promises = zip(*steps)
            # The rule never lengthens a step, so what a sweep achieves is the better measure.
            gain = cost - descent.cost if any(moved) else descent.promised_decrease
            descent.promised_decrease = max(gain, _LEAST_SHARE * max(promises))
            if not any(moved):
                return
            yield

    def _step(self, descent: Descent, block: int, target: str) -> tuple[bool, float]:
        """Whether it moved, and what the slope towards the target promised."""

        def towards(matrix: Array) -> Tangent:
            pair = list(descent.manifold.zero_vector(descent.point))
            pair[block] = matrix
            return descent.manifold.projection(descent.point, pair)

        promise, target_basis = 0.0, getattr(descent.problem, "target_basis", lambda *_: None)
        if (basis := target_basis(descent.point, target)) is not None:
            direction = towards(basis)
            promise = -descent.inner(descent.gradient, direction)
            if descent.move(direction, 1.0):
                return True, promise
        return bool(descent.move(towards(-descent.gradient[block]), 1.0)), promise
