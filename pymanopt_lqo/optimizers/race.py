"""Running optimizers on problems, from the same starts and under one budget."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .._common import Array, Point, check_between, check_choice, check_count
from .watched import Halt, Watched, check_optimizer, run_watched, seeded


@dataclass(frozen=True, eq=False)
class Run:
    """One optimizer on one problem.

    Attributes:
        point, cost: The best that it reached.
        cost_evaluations, gradient_evaluations, hessian_evaluations: As counted at the problem.
        time: Seconds taken.
        status: Why it ended, in words.
        error: The exception that ended it, if any.
        evaluations, times, costs: The history: the least cost after so many evaluations of all
            three kinds, and so many seconds. The first entry is the start.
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


@dataclass(frozen=True, eq=False)
class Race:
    """What ``compare`` returns. Printing it gives the table.

    Attributes:
        runs: ``runs[problem][optimizer]`` is a ``Run``, by their names.
    """

    runs: dict[str, dict[str, Run]]

    def efforts(self, tolerance: float = 1e-3, by: str = "evaluations") -> dict[str, Array]:
        """What each optimizer needed to solve each problem; ``inf`` where it did not.

        Args:
            tolerance: A problem is solved once no more than this share is left of the gap between
                the start's cost and the least that any optimizer found.
            by: ``"evaluations"`` or ``"time"``.

        Returns:
            For each optimizer's name, an array with one entry per problem.
        """
        check_between("tolerance", tolerance, 0, 1)
        check_choice("by", by, ("evaluations", "time"))
        found: dict[str, list[float]] = {}
        for runs in self.runs.values():
            least = min(run.cost for run in runs.values())
            for name, run in runs.items():
                is_solved = math.isfinite(least) and run.costs - least <= tolerance * (
                    run.costs[0] - least
                )
                spent = (run.evaluations if by == "evaluations" else run.times)[is_solved]
                found.setdefault(name, []).append(spent.min(initial=math.inf))
        return {name: np.array(efforts) for name, efforts in found.items()}

    def __repr__(self) -> str:
        rows = [
            ("problem", "optimizer", "cost", "costs", "gradients", "Hessians", "seconds", "end")
        ]
        for problem, runs in self.runs.items():
            for i, (name, run) in enumerate(runs.items()):
                counts = run.cost_evaluations, run.gradient_evaluations, run.hessian_evaluations
                figures = f"{run.cost:.6e}", *map(str, counts), f"{run.time:.2f}"
                rows.append((problem * (i == 0), name, *figures, run.status))  # type: ignore[arg-type]
        widths = [max(map(len, column)) + 2 for column in zip(*rows)]
        return "\n".join("".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def compare(
    optimizers: Mapping[str, Optimizer] | Iterable[Optimizer],
    problems: Mapping[str, Problem] | Iterable[Problem] | Problem,
    *,
    max_evaluations: int = 400,
    max_time: float | None = None,
    starts: Mapping[str, Point] | None = None,
    verbosity: int = 1,
) -> Race:
    """Run each optimizer on each problem, from the same start and under one budget.

    Evaluations are counted at the problem, since an optimizer's own count may leave out those of
    its line search. Pymanopt's default gradient tolerance is lifted, as it depends on the units.
    An exception ends only that run.

    Args:
        optimizers: Any Pymanopt optimizers, by name or in a list. They run as silent copies.
        problems: Any Pymanopt problems, such as ``examples.problems()``, or a single one.
        max_evaluations: The budget of a run, in evaluations of the cost, gradient and Hessian.
        max_time: A further budget, in seconds.
        starts: Points, by the names of problems. By default a problem's ``initial_point()`` if it
            has one, and else a seeded random point.
        verbosity: 1 prints the table, and 0 nothing.

    Returns:
        A race, whose ``runs[problem][optimizer]`` has the best ``point`` and ``cost``, the three
        counts, the ``status``, any ``error``, and the history in ``evaluations``, ``times`` and
        ``costs``. ``plotting.performance_profile`` draws it.

    Raises:
        ValueError: If something is no optimizer or no problem.

    Example:
        >>> problem = lqo.LQOProblem(lqo.examples.paper(20), lqo.InputNormal(3, 1))
        >>> rivals = {"ours": lqo.LBFGS(), "theirs": pymanopt.optimizers.SteepestDescent()}
        >>> runs = lqo.compare(rivals, {"paper": problem}, verbosity=0).runs["paper"]
        >>> runs["ours"].cost_evaluations < runs["theirs"].cost_evaluations
        True
    """
    optimizers = _named(optimizers, str)
    problems = _named(
        [problems] if isinstance(problems, Problem) else problems, lambda x: str(x.manifold)
    )
    budget = check_count("max_evaluations", max_evaluations)
    seconds = math.inf if max_time is None else check_between("max_time", max_time)
    for name, optimizer in optimizers.items():
        check_optimizer(repr(name), optimizer)
    for name in (starts or {}).keys() - problems.keys():
        raise ValueError(f"there is a start for {name!r}, but no such problem")
    runs = {}
    for name, problem in problems.items():
        with seeded():
            default = getattr(problem, "initial_point", problem.manifold.random_point)
            start = starts[name] if starts and name in starts else default()
        runs[name] = {
            key: _run(x, problem, start, budget, seconds) for key, x in optimizers.items()
        }
    if verbosity:
        print(Race(runs))
    return Race(runs)


def _named(items: Any, name_of: Any) -> dict[str, Any]:
    if not isinstance(items, Iterable) or not (
        items := items if isinstance(items, Mapping) else list(items)
    ):
        raise ValueError("compare needs a dict or a list of optimizers, and one of problems")
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    names = [name_of(item) for item in items]
    return {f"{x} {i + 1}" if names.count(x) > 1 else x: items[i] for i, x in enumerate(names)}


def _run(optimizer: Optimizer, problem: Problem, start: Point, budget: int, seconds: float) -> Run:
    history, began = [], time.perf_counter()

    def after(kind: str, point: Point) -> None:
        nonlocal began
        now, spent = time.perf_counter(), watched.counts.total()
        if kind == "gradient":  # some optimizers never ask for the cost
            watched.offer(point)
            began, now = (x + time.perf_counter() - now for x in (began, now))
        history.append((spent, now - began, watched.best_cost))
        if spent >= budget or now - began >= seconds:
            raise Halt

    watched, error = Watched(problem, after), None
    try:
        with seeded(), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of 0 / 0 at an exact minimum
            history.append((0, 0.0, watched.offer(start)))
            began = time.perf_counter()
            found = run_watched(optimizer, watched, start)
        status = str(found.stopping_criterion).removeprefix("Terminated - ").partition(" after")[0]
        watched.offer(found.point)
    except Halt:
        status = "budget spent"
    except Exception as caught:
        status, error = f"failed: {type(caught).__name__}: {caught}".splitlines()[0][:100], caught
    elapsed, counts = time.perf_counter() - began, watched.counts
    history.append((counts.total(), elapsed, watched.best_cost))
    totals = counts["cost"], counts["gradient"], counts["hessian"]
    evaluations, times, costs = np.array(history).T
    return Run(
        watched.best_point,
        watched.best_cost,
        *totals,
        elapsed,
        status,
        error,
        evaluations,
        times,
        costs,
    )
