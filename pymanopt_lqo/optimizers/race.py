"""Running optimizers on problems, from the same starts and under one budget."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .._common import Array, Point, aligned, check_between, check_choice, check_count
from .run import Run, timed_run
from .watched import check_optimizer, finite_random_point, seeded

Starts: TypeAlias = int | Sequence[int | str] | Mapping[str, Point] | None


@dataclass(frozen=True, eq=False)
class Race:
    """What ``compare`` returns. Printing it gives the table.

    Attributes:
        runs: ``runs[problem][optimizer]`` is a ``Run``, by their names. With several starts, each
            counts as a problem of its own, named like ``"plate from 2"``.
    """

    runs: dict[str, dict[str, Run]]

    def table(self) -> list[dict[str, Any]]:
        """The runs as plain rows, for ``pandas.DataFrame`` or ``csv.DictWriter``.

        Returns:
            A dict for each run, with its ``problem``, ``start`` and ``optimizer``; its
            ``initial_cost``, and the ``cost`` and ``gradient_norm`` at its end; its ``iterations``,
            ``evaluations`` (the sum of ``cost_evaluations``, ``gradient_evaluations`` and
            ``hessian_evaluations``) and ``time``; and its ``status``.
        """
        return [
            {
                "problem": run.problem,
                "start": run.start,
                "optimizer": name,
                "initial_cost": float(run.costs[0]),
                "cost": run.cost,
                "gradient_norm": float(run.gradient_norms[-1]),
                "iterations": int(run.iterations[-1]),
                "evaluations": int(run.evaluations[-1]),
                "cost_evaluations": run.cost_evaluations,
                "gradient_evaluations": run.gradient_evaluations,
                "hessian_evaluations": run.hessian_evaluations,
                "time": run.time,
                "status": run.status,
            }
            for runs in self.runs.values()
            for name, run in runs.items()
        ]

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
        counted = "steps", "costs", "gradients", "Hessians"
        rows = [["problem", "optimizer", "cost", *counted, "seconds", "end"]]
        for problem, runs in self.runs.items():
            for i, (name, run) in enumerate(runs.items()):
                counts = run.cost_evaluations, run.gradient_evaluations, run.hessian_evaluations
                figures = f"{run.cost:.6e}", *map(str, (run.iterations[-1], *counts))
                rows.append([problem * (i == 0), name, *figures, f"{run.time:.2f}", run.status])
        return aligned(rows)


def compare(
    optimizers: Mapping[str, Optimizer] | Iterable[Optimizer],
    problems: Mapping[str, Problem] | Iterable[Problem] | Problem,
    *,
    max_evaluations: int = 400,
    max_time: float | None = None,
    starts: Starts = None,
    verbosity: int = 1,
) -> Race:
    """Run each optimizer on each problem, from the same starts and under one budget.

    Evaluations are counted at the problem, since an optimizer's own count may leave out those of
    its line search. Pymanopt's default gradient tolerance is lifted, as it depends on the units.
    An exception ends only that run.

    Args:
        optimizers: Any Pymanopt optimizers, by name or in a list. They run as silent copies.
        problems: Any Pymanopt problems, such as ``examples.problems()``, or a single one.
        max_evaluations: The budget of a run, in evaluations of the cost, gradient and Hessian.
        max_time: A further budget, in seconds.
        starts: A number of seeded random points for each problem. Or a list of seeds, and of
            methods for ``initial_point``, such as ``["krylov", 0, 1]``. Or points, by the names of
            problems. By default a problem's ``initial_point()`` if it has one, and else the seed 0.
        verbosity: 1 prints the table, and 0 nothing.

    Returns:
        A race. Its ``table()`` has a row for each run, and ``runs[problem][optimizer]`` has the
        ``point`` and the history. ``plotting.performance_profile`` draws it.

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
    for name in starts.keys() - problems.keys() if isinstance(starts, Mapping) else ():
        raise ValueError(f"there is a start for {name!r}, but no such problem")
    runs = {}
    for name, problem in problems.items():
        points = _starts(name, problem, starts)
        for label, start in points.items():
            runs[f"{name} from {label}" if len(points) > 1 else name] = {
                key: timed_run(x, problem, start, budget, seconds, (name, label))
                for key, x in optimizers.items()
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


def _starts(name: str, problem: Problem, starts: Starts) -> dict[int | str, Point]:
    """The points to start this problem from, by their labels."""
    if isinstance(starts, Mapping) and name in starts:
        return {"given": starts[name]}
    if starts is None or isinstance(starts, Mapping):
        with seeded():
            return {"default": getattr(problem, "initial_point", problem.manifold.random_point)()}
    if isinstance(starts, str):
        starts = [starts]
    elif not isinstance(starts, Sequence):
        starts = range(check_count("starts", starts))
    if not starts:
        raise ValueError("starts must name at least one seed or method")
    return {label: _start(name, problem, label) for label in starts}


def _start(name: str, problem: Problem, label: int | str) -> Point:
    if not isinstance(label, str):
        with seeded(check_count("the seed of a start", label, least=0)):
            return finite_random_point(problem)
    if not hasattr(problem, "initial_point"):
        raise ValueError(f"the start {label!r} needs an LQOProblem, which {name!r} is not")
    return problem.initial_point(label)
