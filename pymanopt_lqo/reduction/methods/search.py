"""A deterministic search for better local minima.

Local minima differ in how they share their states among the system's time scales and
resonances. Each of the moves shares them out another way.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np

from ..._common import Point
from ...optimizers.result import Result
from ...problems.manifold_cost import CostProblem

# Cost evaluations per unit of effort, up to this order. Each costs about r², so higher get fewer.
_EVALUATIONS, _FULL_ORDER = 400, 30
# A start is explored up to this multiple of the best cost, or the second with more than the usual
# effort. Higher tries more, in long descents that rarely win.
_HOPELESS = 10, 100
# Steps and tolerance of a first look, and of a second for what then costs under 4 times the best.
_GLANCE, _LOOK, _PROMISING = (10, 3e-3), (25, 1e-3), 4


class Moves(Protocol):
    """Points to descend from. One of another order is passed over."""

    order: int

    def starts(self) -> Iterable[Point]: ...

    def exchanges(self, pair: Point) -> Iterable[Point]:
        """Points that differ from this one in a few poles."""

    def random_starts(self) -> Iterator[Point]:
        """Seeded, and without end."""


def search_minima(
    problem: CostProblem,
    best: Result,
    descend: Callable[[Point, float, float], Result],
    effort: float,
    moves: Moves,
) -> Result:
    """The best of ``best`` and of rough descents from other starts, within a budget.

    ``descend(start, steps, tolerance)`` runs the optimizer.
    """
    budget = effort * _EVALUATIONS * min(1, (_FULL_ORDER / moves.order) ** 2)
    tried, hopeless = [best.cost], _HOPELESS[1] if effort > 1 else _HOPELESS[0]
    centre: Result | None = None

    def cost_of(start: Point) -> float:
        return problem.cost(start) if problem.has_shape(start) else math.inf

    def explore(start: Point) -> None:
        nonlocal best, budget
        budget -= 2
        cost = cost_of(start)
        if not cost < hopeless * best.cost or any(abs(cost - old) < 1e-4 * cost for old in tried):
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
            for start in sorted(moves.exchanges(centre.point), key=cost_of):
                yield start
                if best is not centre:
                    break

    def starts() -> Iterator[Point]:
        pairs = list(moves.starts())
        costs = np.array([cost_of(pair) for pair in pairs])
        # Poor starts take long descents, so they get only what the exchanges leave.
        for group in np.split(costs.argsort(), [(costs <= _PROMISING * costs.min()).sum()]):
            yield from (pairs[i] for i in group)
            yield from exchanges()
        if effort > 1:
            yield from moves.random_starts()

    for start in starts():
        explore(start)
        if budget <= 0:
            break
    return best
