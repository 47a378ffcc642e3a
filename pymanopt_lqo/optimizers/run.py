"""One run of a race, and its history."""

from __future__ import annotations

import contextlib
import copy
import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .._common import Array, Point
from .driver import reporting
from .ray import real
from .watched import Halt, Watched, run_watched, seeded


@dataclass(frozen=True, eq=False)
class Run:
    """One optimizer on one problem, from one start.

    Only iterates count, not the trial points of a search. They are the points that an optimizer
    logs. If it logs none, they are those where it asks for a gradient, or else its best so far.

    Attributes:
        point, cost: What it returned; or its best iterate, if it was cut short.
        cost_evaluations, gradient_evaluations, hessian_evaluations: As counted at the problem.
        time: Seconds taken.
        status: Why it ended, in words.
        error: The exception that ended it, if any.
        evaluations, times, costs, iterations, gradient_norms: The history, from the start to the
            end: the evaluations of all three kinds so far, the seconds, the least cost, the steps
            taken, and the norm of the latest gradient, which is NaN if it uses none.
        problem, start: The problem's name; and the seed, the method, "given" or "default".
    """

    point: Point
    cost: float
    cost_evaluations: int
    gradient_evaluations: int
    hessian_evaluations: int
    time: float
    status: str
    error: Exception | None
    evaluations: Array
    times: Array
    costs: Array
    iterations: Array
    gradient_norms: Array
    problem: str
    start: int | str


class _Trail:
    """Iterates: the best one, and a row of the history for each."""

    def __init__(self, start: Point, cost: float) -> None:
        self.point, self.cost, self._latest = start, cost, cost
        self.rows, self.is_used = [[0, 0.0, cost, 0, math.nan]], False

    def add(self, point: Point, cost: float, norm: float, spent: int, seconds: float) -> None:
        if cost < self.cost:
            self.point, self.cost = copy.deepcopy(point), cost
        if cost != self._latest:
            self.rows.append([spent, seconds, self.cost, len(self.rows), norm])
        elif not math.isnan(norm):  # it has not moved
            self.rows[-1][-1] = norm
        self._latest, self.is_used = cost, True


class _Timekeeper:
    """Follows a run, with the clock stopped for its own work, and ends it at the budget."""

    def __init__(self, problem: Problem, start: Point, budget: int, seconds: float) -> None:
        self._problem, self._budget, self._seconds = problem, budget, seconds
        self.watched = Watched(problem, self._after)
        self.begin(start, math.inf)

    def begin(self, start: Point, cost: float) -> None:
        """Start the clock and the history. The cost is inf until the start has been evaluated."""
        self._logged, self._by_gradient, self._by_cost = (_Trail(start, cost) for _ in range(3))
        self._began = time.perf_counter()

    @property
    def trail(self) -> _Trail:
        return next((x for x in (self._logged, self._by_gradient) if x.is_used), self._by_cost)

    @contextlib.contextmanager
    def paused(self) -> Iterator[tuple[int, float]]:
        """Gives the evaluations and the seconds so far."""
        now = time.perf_counter()
        yield self.watched.counts.total(), now - self._began
        self._began += time.perf_counter() - now

    def log(self, *, point: Point, cost: float, gradient_norm: float = math.nan, **_: Any) -> None:
        with self.paused() as spent:
            self._logged.add(point, real(cost), real(gradient_norm), *spent)

    def _after(self, kind: str, point: Point) -> None:
        problem, watched = self._problem, self.watched
        with self.paused() as spent:
            if kind == "gradient" and not self._logged.is_used:
                norm = problem.manifold.norm(point, problem.riemannian_gradient(point))
                self._by_gradient.add(point, real(problem.cost(point)), real(norm), *spent)
            elif kind == "cost" and self.trail is self._by_cost:
                self._by_cost.add(watched.best_point, watched.best_cost, math.nan, *spent)
        if spent[0] >= self._budget or spent[1] >= self._seconds:
            raise Halt


def timed_run(
    optimizer: Optimizer,
    problem: Problem,
    start: Point,
    budget: int,
    seconds: float,
    labels: tuple[str, int | str],
) -> Run:
    """It ends by itself, at ``budget`` evaluations, after ``seconds``, or with an exception."""
    keeper, error, cost = _Timekeeper(problem, start, budget, seconds), None, math.inf
    try:
        with seeded(), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of 0 / 0 at an exact minimum
            keeper.begin(start, keeper.watched.offer(start))
            found = run_watched(reporting(optimizer, keeper.log), keeper.watched, start)
        with keeper.paused():
            point, cost = found.point, real(problem.cost(found.point))
        status = str(found.stopping_criterion).removeprefix("Terminated - ").partition(" after")[0]
    except Halt:
        status = "budget spent"
    except Exception as caught:
        status, error = f"failed: {type(caught).__name__}: {caught}".splitlines()[0][:100], caught
    with keeper.paused() as spent:
        trail, counts = keeper.trail, keeper.watched.counts
    if not math.isfinite(cost):
        point, cost = trail.point, trail.cost
    rows = np.array([*trail.rows, [*spent, cost, *trail.rows[-1][3:]]])
    rows[1:, 2] = np.maximum(rows[1:, 2], cost)  # a lower point that it left gets no credit
    evaluations, times, costs, iterations, norms = rows.T
    totals = counts["cost"], counts["gradient"], counts["hessian"]
    history = evaluations, times, costs, iterations.astype(int), norms
    return Run(point, cost, *totals, spent[1], status, error, *history, *labels)
