"""What the paper's two methods share: an optimizer run on bases of the state space."""

from collections.abc import Callable
from typing import Any

from pymanopt.manifolds.manifold import Manifold

from .._common import Point
from ..optimizers.driver import DescentOptimizer
from ..optimizers.line_search import AnyLineSearcher
from ..problems.problem import LQOProblem
from .method import Outcome, Recorder, Target
from .optimization import MIN_DECREASE, failure_of, optimize


def descend(
    make_optimizer: Callable[..., DescentOptimizer],
    manifold: Manifold,
    target: Target,
    record: Recorder,
    *,
    start: str = "bt",
    max_iterations: int = 500,
    line_searcher: AnyLineSearcher | None = None,
    min_relative_gradient_norm: float = 0.0,
    **problem_options: Any,
) -> Outcome:
    problem = LQOProblem(target.system, manifold, **problem_options)
    point = problem.initial_point(start)

    def outcome(point: Point) -> Outcome:
        V = point[1] if isinstance(point, tuple) else point
        return target.outcome(problem.reduced_system(point), V)

    # These costs subtract norms, so they cannot show a decrease below about 1e-14.
    resolution = 1e-14 / max(problem.cost(point), 1e-14)
    found = optimize(
        make_optimizer,
        problem,
        point,
        record,
        outcome,
        max_iterations,
        line_searcher=line_searcher,
        min_relative_gradient_norm=min_relative_gradient_norm,
        min_relative_decrease=max(MIN_DECREASE, resolution),
    )
    return outcome(found.point)._replace(failure=failure_of(found))
