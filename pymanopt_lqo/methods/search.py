"""A deterministic search for better local minima on the input-normal manifold.

Local minima differ in how they share their states among the system's time scales and
resonances. Each kind of start below shares them out another way.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._common import Point
from ..equations.normal_form import NormalForm
from ..manifolds.input_normal import normal_pair
from ..optimizers.result import Result
from ..problems.problem import LQOProblem
from ..systems.system import analysis_of
from .pole_moves import grow, prune

# Cost evaluations per unit of effort, up to this order. Each costs about r², so higher get fewer.
_EVALUATIONS, _FULL_ORDER = 400, 30
# A start is explored up to this multiple of the best cost. Higher tries more, each for a share.
_HOPELESS = 100
# Steps and tolerance of a first look, and of a second for what then costs under 4 times the best.
_GLANCE, _LOOK, _PROMISING = (10, 3e-3), (25, 1e-3), 4


def search_minima(
    problem: LQOProblem, best: Result, descend: Callable[[Point, int, float], Result], effort: float
) -> Result:
    """The best of ``best`` and of rough descents from other starts, within a budget.

    ``descend(start, steps, tolerance)`` runs the optimizer.
    """
    full, order = analysis_of(problem.system).dense.normal_form, problem.manifold.r
    budget = effort * _EVALUATIONS * min(1, (_FULL_ORDER / order) ** 2)
    tried = [best.cost]
    centre: Result | None = None

    def cost_of(start: Point) -> float:
        return problem.cost(start) if len(start[0]) == order else math.inf

    def explore(start: Point) -> None:
        nonlocal best, budget
        budget -= 2
        cost = cost_of(start)
        if not cost < _HOPELESS * best.cost or any(abs(cost - old) < 1e-4 * cost for old in tried):
            return
        tried.append(cost)
        found = descend(start, *_GLANCE)
        budget -= found.cost_evaluations
        if not found.converged and found.cost < _PROMISING * best.cost:
            found = descend(found.point, *_LOOK)
            budget -= found.cost_evaluations
        if found.cost < (1 - 1e-3) * best.cost:
            best = found

    def exchanges() -> Iterator[Point]:
        nonlocal centre
        while centre is not best:
            centre = best
            for start in sorted(_exchanges(full, centre.point), key=problem.cost):
                yield start
                if best is not centre:
                    break

    def starts() -> Iterator[Point]:
        pruned = (
            prune(full.truncate(order + extra), order) for extra in (2, 4, 8, 16, 1, 3, 6, 12)
        )
        pairs = [*_reranked(full, order), *pruned]
        costs = np.array([cost_of(pair) for pair in pairs])
        # Poor starts take long descents, so they get only what the exchanges leave.
        for group in np.split(costs.argsort(), [(costs <= _PROMISING * costs.min()).sum()]):
            yield from (pairs[i] for i in group)
            yield from exchanges()
        if effort > 1:
            yield from _shuffled(full, order)

    for start in starts():
        explore(start)
        if budget <= 0:
            break
    return best


def _balanced_states(form: NormalForm, indices: Iterable[int]) -> Point:
    model = form.project(form.balancing.directions[:, sorted(indices)])
    return normal_pair(model.A, model.B)


def _reranked(full: NormalForm, order: int) -> Iterator[Point]:
    """Hankel values favour slow states. Rank by their share of the H2 norm, and in between."""
    for power in (0.25, 0.5, 0.75, 1, 1.5):
        yield _balanced_states(full, np.argsort(-full.balancing.scores(power))[:order])


def _exchanges(full: NormalForm, pair: Point) -> Iterator[Point]:
    """Add states for what the model misses, and drop as many of its weak ones."""
    order = len(pair[0])
    for grown in grow(full, pair):
        model, count = full.fit(*grown)[0], len(grown[0]) - order
        if not model.schur.is_stable or len(model.balancing.values) < model.order:
            continue
        yield prune(model, order)
        last = range(order, max(-1, order - 3 * count), -count)
        weak = np.argsort(model.balancing.scores(1))[: 3 if count == 1 else 0]
        for first in sorted({*last, *weak}):
            yield _balanced_states(model, {*range(model.order)} - {*range(first, first + count)})


def _shuffled(full: NormalForm, order: int) -> Iterator[Point]:
    """Rankings with seeded noise, without end."""
    rng, balancing = np.random.default_rng(0), full.balancing
    while True:
        scores = balancing.scores(rng.uniform(0, 1)) * rng.lognormal(0, 1, len(balancing.values))
        chosen = np.argsort(-scores)[: order + rng.integers(3)]
        yield prune(full.project(balancing.directions[:, chosen]), order)
