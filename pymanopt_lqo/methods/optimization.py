"""Running one of our optimizers on behalf of a method."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Point
from ..equations.lyapunov import gramian_factor
from ..equations.schur import SchurForm
from ..manifolds.input_normal import normal_pair
from ..optimizers.driver import DescentOptimizer
from ..optimizers.lbfgs import LBFGS
from ..optimizers.result import Iterate, Result
from ..problems.cost import CostProblem
from ..systems.system import LQOSystem, analysis_of
from .method import Outcome, Recorder

# The relative decrease of the cost at which a descent ends. Lower gains digits that nobody reads.
MIN_DECREASE = 1e-6
# If a finer stand-in raises the error by less than this factor, the earlier search stands.
SAME_LANDSCAPE = 1.03


def optimize(
    make_optimizer: Callable[..., DescentOptimizer],
    problem: CostProblem,
    start: Point,
    record: Recorder,
    outcome: Callable[[Point], Outcome],
    max_iterations: int,
    **options: Any,
) -> Result:
    """Silently, and with no absolute tolerance."""

    def follow(now: Iterate) -> None:
        record(now.cost, lambda: outcome(now.point), now.gradient_norm)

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
    return optimizer.run(problem, initial_point=start)


def descend_pair(
    problem: CostProblem,
    pair: Point,
    record: Recorder,
    outcome: Callable[[Point], Outcome],
    steps: int,
    decrease: float,
) -> Result:
    """L-BFGS, as one of the default method's many descents."""
    record = functools.partial(record, best_only=True)
    return optimize(
        LBFGS, problem, pair, record, outcome, steps, min_relative_decrease=decrease, memory=30
    )


def triangular_pair(pair: Point) -> Point:
    """In this form, later work on the model cannot round away a light damping."""
    return gramian_factor(SchurForm.of(pair[0]), pair[1])[1:]


def failure_of(found: Result) -> str:
    if found.converged or found.stop_reason is None:
        return ""
    return f"{found.stop_reason.value} after {found.iterations - 1} iterations"


def controllable(problem: CostProblem, pair: Point) -> Point:
    """Cutting between equal Hankel values can leave a pole on the axis: nudge it off."""
    nudge = np.random.default_rng(0).standard_normal(pair[1].shape)
    nudge *= (np.linalg.norm(pair[1]) or np.linalg.norm(problem.h2_cost.system.B)) / np.linalg.norm(
        nudge
    )
    for size in (0, 1e-6, 1e-4, 1e-2, 1):
        nudged = problem.manifold.retraction(pair, size * nudge)
        if math.isfinite(problem.cost(nudged)):
            break
    return nudged


def gauss_newton_failure(problem: CostProblem, found: Result, decrease: float) -> str:
    """A line search that fails where Gauss-Newton sees no gain above rounding has converged."""
    g = problem.riemannian_gradient(found.point)
    gain = np.vdot(g, problem.preconditioner(found.point, g))
    visible = max(decrease * found.cost, problem.cost_resolution(found.point))
    return "" if gain < visible else failure_of(found)


def pair_of(model: LQOSystem) -> Point:
    form = analysis_of(model).dense.normal_form
    return normal_pair(form.A, form.B)
