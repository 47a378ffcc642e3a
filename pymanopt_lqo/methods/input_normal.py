"""The default: L-BFGS over input-normal pairs from balanced truncation, then a search."""

import functools
import math

import numpy as np

from .._common import EPS, Point, check_count
from ..equations.lyapunov import gramian_factor
from ..equations.schur import SchurForm
from ..manifolds.input_normal import InputNormal, normal_pair
from ..optimizers.lbfgs import LBFGS
from ..optimizers.result import Result
from ..problems.problem import LQOProblem
from ..problems.projection import as_system
from ..systems.system import analysis_of, small_analysis, system_of
from .balanced_truncation import balanced_truncation
from .method import Outcome, Recorder, Target
from .optimization import MIN_DECREASE, failure_of, optimize
from .search import search_minima

# States below this share of the error are dropped first. Higher is faster, and less exact.
_NEGLIGIBLE = 1e-3
# If a finer stand-in raises the error by less than this factor, the earlier search stands.
_SAME_LANDSCAPE = 1.03


def input_normal(
    target: Target,
    order: int,
    record: Recorder,
    *,
    search: float = 1,
    max_iterations: int = 1000,
) -> Outcome:
    if not isinstance(search, int | float | np.number) or not 0 <= search < math.inf:
        raise ValueError(f"search must be a finite number of at least 0, not {search!r}")
    check_count("max_iterations", max_iterations, least=0)
    system = target.system
    dense = analysis_of(system).dense
    full = dense.normal_form
    truncated = full.truncate(order)
    error = full.balancing.tails[order]
    small, _ = full.compress(_NEGLIGIBLE * error, min(order + 4, full.balancing.minimal_order))
    problem = LQOProblem(
        system_of(small_analysis(small, system.D)), InputNormal(order, system.n_inputs)
    )
    start = _controllable(problem, normal_pair(truncated.A, truncated.B))
    tolerance = min(max(MIN_DECREASE, 100 * EPS / error), 1e-2)

    def outcome(pair: Point) -> Outcome:
        # In triangular form, later work on the model cannot round away a light damping.
        model, X = full.fit(*gramian_factor(SchurForm.of(pair[0]), pair[1])[1:])
        return target.outcome(as_system(model, system.D), dense.controllability_factor @ X)

    def descend(pair: Point, steps: int = max_iterations, decrease: float = 0) -> Result:
        return optimize(
            LBFGS,
            problem,
            pair,
            functools.partial(record, best_only=True),
            outcome,
            min(steps, max_iterations),
            min_relative_decrease=max(decrease, tolerance),
            memory=30,
        )

    found, is_searched = None, False
    if order in target.earlier:
        model, its_error = target.earlier[order]
        form = analysis_of(model).dense.normal_form
        found = descend(normal_pair(form.A, form.B))
        is_searched = math.sqrt(found.cost) < _SAME_LANDSCAPE * its_error
    if found is None or not is_searched:
        found = min(filter(None, [found, descend(start)]), key=lambda result: result.cost)
    if search and not is_searched:
        better = search_minima(problem, found, descend, search)
        found = found if better is found else descend(better.point)
    # Compression and rounding can mislead by a hair where the start was already optimal.
    candidates = (outcome(found.point), balanced_truncation(target, order, record))
    best = min(candidates, key=lambda candidate: target.relative_error(candidate.system))
    return best._replace(failure=_failure(problem, found))


def _controllable(problem: LQOProblem, pair: Point) -> Point:
    """Cutting between equal Hankel values can leave a pole on the axis: nudge it off."""
    nudge = np.random.default_rng(0).standard_normal(pair[1].shape)
    nudge *= np.linalg.norm(problem.system.B) / np.linalg.norm(nudge)
    for size in (0, 1e-6, 1e-4, 1e-2, 1):
        nudged = problem.manifold.retraction(pair, size * nudge)
        if math.isfinite(problem.cost(nudged)):
            break
    return nudged


def _failure(problem: LQOProblem, found: Result) -> str:
    """A line search that fails where Gauss-Newton sees no gain above rounding has converged."""
    g = problem.riemannian_gradient(found.point)
    gain = np.vdot(g, problem.preconditioner(found.point, g))
    visible = max(MIN_DECREASE * found.cost, problem.cost_resolution(found.point))
    return "" if gain < visible else failure_of(found)
