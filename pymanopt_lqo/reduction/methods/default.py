"""The default method: L-BFGS over input-normal pairs, with a search for better minima."""

import functools
import math

import numpy as np

from ..._common import Point
from ...optimizers.lbfgs import LBFGS
from ...optimizers.result import Result
from ...problems.manifold_cost import CostProblem
from ...problems.starts import pair_of
from ...projection.surrogates.builder import HARMLESS_ROUNDING
from .balanced_truncation import balanced_truncation
from .descents import AnyOptimizer, failure_of, optimize
from .focused_objective import FocusedObjective
from .h2_objective import H2Objective
from .method import Outcome, Recorder, Target
from .search import search_minima

# If a finer surrogate raises the error by less than this factor, the earlier search stands.
_SAME_LANDSCAPE = 1.03
# A model with up to so many more states is pruned for a start, at one evaluation for each pole.
_NEIGHBOURS = 8
_LBFGS = functools.partial(LBFGS, memory=30)


Objective = H2Objective | FocusedObjective


def default(
    target: Target,
    order: int,
    record: Recorder,
    *,
    search: float = 1,
    max_iterations: int = 1000,
    optimizer: AnyOptimizer = _LBFGS,
) -> Outcome:
    is_plain = target.focus is None and target.steady is None
    objective: Objective = (H2Objective if is_plain else FocusedObjective)(target, order)
    record = functools.partial(record, best_only=True)

    def descend(pair: Point, steps: float = math.inf, decrease: float = 0) -> Result:
        return optimize(
            optimizer,
            objective.problem,
            pair,
            record,
            objective.outcome,
            int(min(steps, max_iterations)),
            max(decrease, objective.tolerance),
        )

    earlier = target.earlier.get(order)
    known = [descend(pair_of(earlier.system), *objective.stages[0]).point] if earlier else []
    is_searched = earlier is not None and earlier.search >= search
    if earlier and is_searched and objective.error(known[0]) < _SAME_LANDSCAPE * earlier.error:
        pair = known[0]
    else:
        first = _first_pair(objective, target, order)
        found = descend(_controllable(objective.problem, first), *objective.stages[0])
        for stage in objective.stages[1:]:
            objective.tune(found.point)
            found = descend(found.point, *stage)
        for pair in known:
            found = min(found, descend(pair, *objective.stages[-1]), key=lambda x: x.cost)
        if search and target.start is not None:  # the search does not try this start again
            found = min(
                found,
                descend(_controllable(objective.problem, objective.start()), *objective.stages[-1]),
                key=lambda x: x.cost,
            )
        if effort := objective.effort * search:
            found = search_minima(objective.problem, found, descend, effort, objective.moves)
        pair = found.point
    objective.tune(pair, is_final=True)
    last = descend(pair)
    failure = "" if _has_converged(objective, last) else failure_of(last)
    if isinstance(objective, FocusedObjective):
        best = objective.outcome(objective.slowed(last.point, descend))
    else:  # rounding can mislead by a hair where truncation was already optimal
        rivals = objective.outcome(last.point), balanced_truncation(target, order, record)
        best = min(rivals, key=lambda x: target.relative_error(x.system))
    return best._replace(failure=failure)


def _first_pair(objective: Objective, target: Target, order: int) -> Point:
    """The user's start; or balanced truncation, unless a larger model prunes to a better."""
    if target.start is not None:
        return pair_of(target.start.system)
    pairs = [objective.start()]
    if above := [other for other in target.earlier if order < other <= order + _NEIGHBOURS]:
        pairs.append(objective.moves.pruned(pair_of(target.earlier[min(above)].system)))
    return min(
        filter(objective.problem.has_shape, pairs), key=objective.problem.cost, default=pairs[0]
    )


def _has_converged(objective: Objective, found: Result) -> bool:
    """Whether Gauss-Newton sees no gain left. A line search may fail there, by rounding."""
    problem = objective.problem
    gradient = problem.riemannian_gradient(found.point)
    gain = np.vdot(gradient, problem.preconditioner(found.point, gradient))
    visible = max(objective.convergence * found.cost, problem.cost_resolution(found.point))
    return gain < visible or found.cost < HARMLESS_ROUNDING**2


def _controllable(problem: CostProblem, pair: Point) -> Point:
    """Cutting between equal Hankel values can leave a pole on the axis: nudge it off."""
    nudge = np.random.default_rng(0).standard_normal(pair[1].shape)
    scale = np.linalg.norm(pair[1]) or np.linalg.norm(pair[0]) ** 0.5 or 1
    nudge *= scale / np.linalg.norm(nudge)
    for size in (0, 1e-6, 1e-4, 1e-2, 1):
        nudged = problem.manifold.retraction(pair, size * nudge)
        if math.isfinite(problem.cost(nudged)):
            break
    return nudged
