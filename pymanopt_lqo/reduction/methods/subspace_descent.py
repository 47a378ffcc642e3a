"""What the paper's two methods share: an optimizer run on bases of the state space."""

import functools
from collections.abc import Callable
from typing import Any

from pymanopt.manifolds.manifold import Manifold

from ..._common import Point
from ...optimizers.driver import DescentOptimizer
from ...optimizers.line_search import AnyLineSearcher
from ...problems.problem import LQOProblem
from .descents import MIN_DECREASE, AnyOptimizer, failure_of, optimize
from .method import Outcome, Recorder, Target


def descend(
    own: Callable[..., DescentOptimizer],
    manifold: Manifold,
    target: Target,
    record: Recorder,
    *,
    start: str = "bt",
    max_iterations: int = 500,
    line_searcher: AnyLineSearcher | None = None,
    min_relative_gradient_norm: float = 0.0,
    optimizer: AnyOptimizer | None = None,
    **problem_options: Any,
) -> Outcome:
    problem = LQOProblem(target.system, manifold, **problem_options)
    point = problem.initial_point(target.start.system if target.start else start)

    def outcome(point: Point) -> Outcome:
        V = point[1] if isinstance(point, tuple) else point
        return target.system_outcome(problem.reduced_system(point), V)

    # These costs subtract norms, so they cannot show a decrease below about 1e-14.
    resolution = 1e-14 / max(problem.cost(point), 1e-14)
    optimizer = optimizer or functools.partial(
        own, line_searcher=line_searcher, min_relative_gradient_norm=min_relative_gradient_norm
    )
    decrease = max(MIN_DECREASE, resolution)
    found = optimize(optimizer, problem, point, record, outcome, max_iterations, decrease)
    return outcome(found.point)._replace(failure=failure_of(found))
