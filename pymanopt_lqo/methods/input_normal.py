"""The default method in the H2 norm: L-BFGS from balanced truncation, then a search."""

import math

from .._common import EPS, Point
from ..manifolds.input_normal import InputNormal, normal_pair
from ..optimizers.result import Result
from ..problems.problem import LQOProblem
from ..problems.projection import as_system
from ..systems.system import analysis_of, small_analysis, system_of
from .balanced_truncation import balanced_truncation
from .method import Outcome, Recorder, Target
from .optimization import (
    MIN_DECREASE,
    SAME_LANDSCAPE,
    controllable,
    descend_pair,
    gauss_newton_failure,
    pair_of,
    triangular_pair,
)
from .pole_moves import BalancedMoves
from .search import search_minima

# States below this share of the error are dropped first. Higher is faster, and less exact.
_NEGLIGIBLE = 1e-3


def input_normal(
    target: Target, order: int, record: Recorder, search: float, max_iterations: int
) -> Outcome:
    system = target.system
    dense = analysis_of(system).dense
    full = dense.normal_form
    truncated = full.truncate(order)
    error = full.balancing.tails[order]
    small, _ = full.compress(_NEGLIGIBLE * error, min(order + 4, full.balancing.minimal_order))
    problem = LQOProblem(
        system_of(small_analysis(small, system.D, analysis_of(system).matrices.places)),
        InputNormal(order, system.n_inputs),
    )
    start = controllable(problem, normal_pair(truncated.A, truncated.B))
    tolerance = min(max(MIN_DECREASE, 100 * EPS / error), 1e-2)

    def outcome(pair: Point) -> Outcome:
        model, X = full.fit(*triangular_pair(pair))
        return target.outcome(as_system(model, system), dense.controllability_factor @ X)

    def descend(pair: Point, steps: int = max_iterations, decrease: float = 0) -> Result:
        steps, decrease = min(steps, max_iterations), max(decrease, tolerance)
        return descend_pair(problem, pair, record, outcome, steps, decrease)

    found, is_searched = None, False
    if order in target.earlier:
        model, its_error = target.earlier[order]
        found = descend(pair_of(model))
        is_searched = math.sqrt(found.cost) < SAME_LANDSCAPE * its_error
    if found is None or not is_searched:
        found = min(filter(None, [found, descend(start)]), key=lambda result: result.cost)
    if search and not is_searched:
        better = search_minima(problem, found, descend, search, BalancedMoves(small, order))
        found = found if better is found else descend(better.point)
    # Compression and rounding can mislead by a hair where the start was already optimal.
    candidates = (outcome(found.point), balanced_truncation(target, order, record))
    best = min(candidates, key=lambda candidate: target.relative_error(candidate.system))
    return best._replace(failure=gauss_newton_failure(problem, found, MIN_DECREASE))
