"""Running one of our optimizers on behalf of a method."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._common import Point
from ..equations.lyapunov import gramian_factor
from ..equations.schur import SchurForm
from ..optimizers.driver import DescentOptimizer
from ..optimizers.result import Iterate, Result, StopReason
from ..problems.cost import CostProblem
from .method import Outcome, Recorder

# The relative decrease of the cost at which a descent ends. Lower gains digits that nobody reads.
MIN_DECREASE = 1e-6
_WINDOW = 20  # steps over which a stall is judged


def optimize(
    make_optimizer: Callable[..., DescentOptimizer],
    problem: CostProblem,
    start: Point,
    record: Recorder,
    outcome: Callable[[Point], Outcome],
    max_iterations: int,
    stall: float = 0,
    **options: Any,
) -> Result:
    """Silently, and with no absolute tolerance. It ends if many steps gain the share ``stall``."""
    costs: list[float] = []

    def follow(now: Iterate) -> bool:
        record(now.cost, lambda: outcome(now.point), now.gradient_norm)
        costs.append(now.cost)
        return len(costs) > _WINDOW and now.cost > (1 - stall) * costs[-1 - _WINDOW] and stall > 0

    optimizer = make_optimizer(
        max_iterations=max_iterations + 1,  # Pymanopt counts the start
        max_time=math.inf,
        max_cost_evaluations=math.inf,
        min_gradient_norm=0,
        min_step_size=0,
        verbosity=0,
        callback=follow,
        **options,
    )
    found = optimizer.run(problem, initial_point=start)
    has_stalled = found.stop_reason is StopReason.CALLBACK
    return replace(found, stop_reason=StopReason.MIN_RELATIVE_DECREASE) if has_stalled else found


def triangular_pair(pair: Point) -> Point:
    """In this form, later work on the model cannot round away a light damping."""
    return gramian_factor(SchurForm.of(pair[0]), pair[1])[1:]


def failure_of(found: Result) -> str:
    if found.converged or found.stop_reason is None:
        return ""
    return f"{found.stop_reason.value} after {found.iterations - 1} iterations"
