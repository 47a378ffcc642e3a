"""Following any optimizer from outside, by what it asks of the problem."""

from __future__ import annotations

import collections
import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from .._common import Point
from .driver import without_absolute_limits
from .ray import real

_KINDS = {
    "cost": "cost",
    "riemannian_gradient": "gradient",
    "euclidean_gradient": "gradient",
    "riemannian_hessian": "hessian",
    "euclidean_hessian": "hessian",
}
# What a new unit of length does to each method of a manifold.
_POWERS_OF_LENGTH = {
    "inner_product": -2,
    "norm": -1,
    "dist": -1,
    # Some manifolds normalize it with their own ``norm``, which must then be the unscaled one.
    "random_tangent_vector": 0,
    "euclidean_to_riemannian_gradient": 2,
    "euclidean_to_riemannian_hessian": 2,
}
# The size of a first population around the start, as a share of a typical distance.
_SPREAD, _SWARM = 0.02, 40
_MOST_DRAWS = 100


class Halt(Exception):
    """Raised by a watcher, to end the run."""


class Watched(Problem):
    """Stands in for a problem, and counts its evaluations.

    Args:
        problem: Any Pymanopt problem.
        after: Is told the kind of each evaluation, and its point.

    Attributes:
        counts: Of the kinds "cost", "gradient" and "hessian".
        best_point, best_cost: Among those where the cost is known.
    """

    def __init__(self, problem: Problem, after: Callable[[str, Point], None]) -> None:
        self._problem, self._after = problem, after
        self.best_point: Point = None
        self.best_cost = math.inf
        self.counts: collections.Counter[str] = collections.Counter()

    def __getattribute__(self, name: str) -> Any:
        if name not in _KINDS:
            return super().__getattribute__(name)
        function, kind = getattr(self._problem, name), _KINDS[name]

        def counted(point: Point, *vector: Any) -> Any:
            self.counts[kind] += 1
            value = function(point, *vector)
            if kind == "cost":
                self.offer(point, value)
            self._after(kind, point)
            return value

        return counted

    def __getattr__(self, name: str) -> Any:
        return getattr(super().__getattribute__("_problem"), name)

    def offer(self, point: Point, cost: float | None = None) -> float:
        """Keep the point if it is the best so far. Finding its cost here is not counted."""
        cost = real(self._problem.cost(point) if cost is None else cost)
        if cost < self.best_cost:
            self.best_point, self.best_cost = copy.deepcopy(point), cost
        return cost


class InOtherUnits(Problem):
    """The same problem, with lengths measured in this unit.

    Pymanopt's line searches begin with a step of length 1, and give up far from that. Only the
    metric changes, so the cost and its Euclidean derivatives stay as they are.
    """

    def __init__(self, problem: Problem, unit: float) -> None:
        self._problem, self._square = problem, unit**2
        self.__dict__["manifold"] = manifold = copy.copy(problem.manifold)
        self.__dict__["preconditioner"] = _times(unit**-2, problem.preconditioner)
        for name, power in _POWERS_OF_LENGTH.items():
            setattr(manifold, name, _times(unit**power, getattr(problem.manifold, name)))

    def __getattribute__(self, name: str) -> Any:
        if name not in _KINDS:
            return super().__getattribute__(name)
        function = getattr(self._problem, name)
        return _times(self._square, function) if name.startswith("riemannian") else function

    def __getattr__(self, name: str) -> Any:
        return getattr(super().__getattribute__("_problem"), name)


def _times(factor: float, function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: factor * function(*arguments)


def check_optimizer(name: str, optimizer: object) -> None:
    if isinstance(optimizer, type) or not callable(getattr(optimizer, "run", None)):
        raise ValueError(
            f"{name} must be a Pymanopt optimizer, such as lqo.LBFGS(), not {optimizer!r}"
        )


def run_watched(optimizer: Optimizer, watched: Problem, start: Point) -> OptimizerResult:
    """Silently, on a copy, and without Pymanopt's default limits on sizes that have a unit."""
    optimizer, start = without_absolute_limits(optimizer), copy.deepcopy(start)
    if isinstance(optimizer, NelderMead | ParticleSwarm):
        start = _population(watched.manifold, start, isinstance(optimizer, NelderMead))
    return optimizer.run(watched, initial_point=start)


def _population(manifold: Any, start: Point, is_simplex: bool) -> list[Point]:
    """Seeded points around the start, for an optimizer that needs many."""
    with seeded():
        # Pymanopt 2.2 takes a simplex of any size but its own, dim + 1.
        count = int(manifold.dim) + 1 if is_simplex else _SWARM - 1
        steps = [manifold.random_tangent_vector(start) for _ in range(count)]
    return [start, *(manifold.retraction(start, _SPREAD * step) for step in steps)]


def finite_random_point(problem: Problem) -> Point:
    """The first of the manifold's random points at which the cost is finite."""
    for _ in range(_MOST_DRAWS):
        if math.isfinite(real(problem.cost(point := problem.manifold.random_point()))):
            return point
    raise ValueError(
        f"the cost is infinite at {_MOST_DRAWS} random points of the manifold, as for an unstable "
        "reduced model; give an initial point where it is finite"
    )


@contextlib.contextmanager
def seeded(seed: int = 0) -> Iterator[None]:
    """Pymanopt draws from NumPy's global generator, which is left as it was."""
    state = np.random.get_state()
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(state)
