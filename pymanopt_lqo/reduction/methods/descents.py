"""Running an optimizer on behalf of a method: one of ours, or whichever the user gave."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from ..._common import Point
from ...optimizers.driver import DescentOptimizer
from ...optimizers.result import Iterate, Result, StopReason
from ...optimizers.watched import Halt, InOtherUnits, Watched, run_watched, seeded
from ...problems.cost import UnstablePoint
from ...problems.manifold_cost import CostProblem
from .method import Outcome, Recorder

# The relative decrease of the cost at which a descent ends. Lower gains digits that nobody reads.
MIN_DECREASE = 1e-6
# An optimizer that stops by itself has converged if no more than this share is left to gain.
_CONVERGED = 1e-4
# Steps over which a stall is judged, and evaluations that count as a step if none is a gradient.
_WINDOW, _SILENCE = 20, 50

# One that the user made, or a way to make one of ours with our own settings.
AnyOptimizer: TypeAlias = Optimizer | Callable[..., DescentOptimizer]


def optimize(
    optimizer: AnyOptimizer,
    problem: CostProblem,
    start: Point,
    record: Recorder,
    outcome: Callable[[Point], Outcome],
    max_iterations: int,
    min_relative_decrease: float,
    stall: float = 0,
    enough: float = -math.inf,
) -> Result:
    """Run an optimizer silently.

    It also ends once 20 steps gain under the share ``stall``, or the cost is below ``enough``.
    """
    costs: list[float] = []

    def follow(now: Iterate, **options: Any) -> bool:
        record(now.cost, lambda: outcome(now.point), now.gradient_norm, **options)
        costs.append(now.cost)
        is_slow = len(costs) > _WINDOW and now.cost > (1 - stall) * costs[-1 - _WINDOW]
        return (is_slow and stall > 0) or now.cost < enough

    if hasattr(optimizer, "run"):
        return _Foreign(problem, follow, max_iterations, min_relative_decrease).run(
            optimizer, start
        )
    found = optimizer(
        max_iterations=max_iterations + 1,  # Pymanopt counts the start
        max_time=math.inf,
        max_cost_evaluations=math.inf,
        min_gradient_norm=0,
        min_step_size=0,
        min_relative_decrease=min_relative_decrease,
        verbosity=0,
        callback=follow,
    ).run(problem, initial_point=start)
    has_stalled = found.stop_reason is StopReason.CALLBACK
    return replace(found, stop_reason=StopReason.MIN_RELATIVE_DECREASE) if has_stalled else found


class _Foreign:
    """A run that is judged only by what it asks of the problem. Each gradient counts as a step."""

    def __init__(
        self, problem: CostProblem, follow: Callable[..., bool], max_steps: int, decrease: float
    ) -> None:
        self._problem, self._follow, self._watched = problem, follow, Watched(problem, self._after)
        self._max_steps, self._decrease = max_steps, decrease
        self._steps, self._silence, self._latest_cost = 0, 0, math.nan

    def run(self, optimizer: Optimizer, start: Point) -> Result:
        watched, words = self._watched, ""
        reason: StopReason | None = None
        try:
            self._step(start)
            with seeded(), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # of its trials with an inf
                found = run_watched(optimizer, self._in_units_of_a_step(optimizer, start), start)
            watched.offer(found.point)
            words = f"{optimizer} stopped: {found.stopping_criterion}"
        except Halt as halt:
            (reason,) = halt.args
        except NotImplementedError as error:
            raise ValueError(f"{optimizer} cannot run on {watched.manifold}: {error}") from error
        except (UnstablePoint, np.linalg.LinAlgError):
            words = f"{optimizer} stepped to a point where the cost is not finite"
        point, cost = watched.best_point, watched.best_cost
        if reason is None and self._is_flat(point, cost, max(self._decrease, _CONVERGED))[0]:
            reason = StopReason.MIN_RELATIVE_DECREASE
        evaluations = max(watched.counts["cost"], watched.counts["gradient"])
        return Result(point, cost, self._steps, words, 0, evaluations, stop_reason=reason)

    def _in_units_of_a_step(self, optimizer: Optimizer, start: Point) -> Problem:
        if isinstance(optimizer, DescentOptimizer):
            return self._watched
        problem = self._problem
        step = problem.h2_cost.precondition(start, problem.riemannian_gradient(start))
        return InOtherUnits(self._watched, float(problem.manifold.norm(start, step)) or 1)

    def _after(self, kind: str, point: Point) -> None:
        self._silence += 1
        if kind == "gradient":
            self._step(point)
        elif self._silence > _SILENCE + 2 * self._problem.manifold.dim * (kind == "hessian"):
            self._step(self._watched.best_point, may_repeat=True)

    def _step(self, point: Point, may_repeat: bool = False) -> None:
        watched = self._watched
        if (cost := watched.offer(point)) == self._latest_cost and not may_repeat:
            return
        self._steps, self._silence, self._latest_cost = self._steps + 1, 0, cost
        is_flat, norm = self._is_flat(point, cost, self._decrease)
        best = Iterate(self._steps, watched.best_point, watched.best_cost, None, norm)
        if self._follow(best, best_only=True) or (is_flat and cost == watched.best_cost):
            raise Halt(StopReason.MIN_RELATIVE_DECREASE)
        if self._steps > self._max_steps:
            raise Halt(StopReason.MAX_ITERATIONS)

    def _is_flat(self, point: Point, cost: float, share: float) -> tuple[bool, float]:
        """Whether a preconditioned step promises less than this share; and the gradient's norm."""
        problem, manifold = self._problem, self._problem.manifold
        gradient = problem.riemannian_gradient(point)
        gain = manifold.inner_product(
            point, gradient, problem.h2_cost.precondition(point, gradient)
        )
        is_flat = gain < max(share * cost, problem.cost_resolution(point))
        return bool(is_flat), float(manifold.norm(point, gradient))


def failure_of(found: Result) -> str:
    if found.converged:
        return ""
    if found.stop_reason is None:
        return found.stopping_criterion
    return f"{found.stop_reason.value} after {found.iterations - 1} iterations"
