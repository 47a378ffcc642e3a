"""The loop that our optimizers share. Every use of Pymanopt's private helpers is here."""

import abc
import copy
import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .._common import Point, Tangent
from .line_search import AnyLineSearcher, find_step
from .ray import Ray
from .result import Iterate, Result, StopReason


class Descent:
    """One run: the current point, and the means to move it along a direction."""

    def __init__(
        self, problem: Problem, point: Point, line_searcher: AnyLineSearcher, negligible: float
    ) -> None:
        self._negligible = negligible  # a share of the cost that is not worth a search
        self.problem, self.manifold, self._line_searcher = problem, problem.manifold, line_searcher
        self.cost_evaluations = 0
        self.point, self.cost = point, float(self._evaluate(point))
        if not math.isfinite(self.cost):
            raise ValueError(
                f"the cost at the initial point is {self.cost}; start where it is finite "
                "(for an LQOProblem, where the reduced model is stable)"
            )
        self.gradient = problem.riemannian_gradient(point)
        self.step_size = math.nan
        self.promised_decrease = math.inf

    def _evaluate(self, point: Point) -> float:
        self.cost_evaluations += 1
        return self.problem.cost(point)

    def inner(self, a: Tangent, b: Tangent) -> float:
        return float(self.manifold.inner_product(self.point, a, b))

    def precondition(self, vector: Tangent) -> Tangent:
        return self.problem.preconditioner(self.point, vector)

    def first_guess(self, preconditioned_gradient: Tangent) -> float:
        """A unit step if a preconditioner sets the scale, else a step of unit length."""
        if preconditioned_gradient is not self.gradient:
            return 1.0
        return 1 / float(self.manifold.norm(self.point, self.gradient))

    def move(self, direction: Tangent, guess: float) -> tuple[Ray, float] | None:
        """Search along ``direction`` and go there. None if it gives no decrease."""
        slope = self.inner(self.gradient, direction)
        if not slope < 0:
            return None
        self.promised_decrease = -slope * guess
        if self.promised_decrease < self._negligible * abs(self.cost):
            return None
        gradient = self.problem.riemannian_gradient
        ray = Ray(self.manifold, self._evaluate, gradient, self.point, direction, self.cost, slope)
        t = find_step(self._line_searcher, ray, guess)
        self.promised_decrease = -slope * max(t, guess)
        if t == 0:
            return None
        self.point, self.cost, self.gradient = ray.point(t), ray.cost(t), ray.gradient(t)
        self.step_size = t * ray.length
        return ray, t


class DescentOptimizer(Optimizer, abc.ABC):
    """A Pymanopt optimizer made of a rule for directions and a line search.

    Args:
        line_searcher: One of ours or one of Pymanopt's.
        min_relative_gradient_norm: Stop when the gradient norm is this share of the first.
        min_relative_decrease: Stop when the slope has promised less than this share of the
            cost for three steps in a row, or for a step that then could not be found.
        callback: Called with an ``Iterate`` at each point. A true return value stops the run.
        kwargs: The limits and verbosities of ``pymanopt.optimizers.optimizer.Optimizer``.
    """

    def __init__(
        self,
        line_searcher: AnyLineSearcher | None = None,
        *,
        min_relative_gradient_norm: float = 0.0,
        min_relative_decrease: float = 0.0,
        callback: Callable[[Iterate], object] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self._line_searcher = line_searcher or self._default_line_searcher()
        self._min_relative_gradient_norm = min_relative_gradient_norm
        self._min_relative_decrease = min_relative_decrease
        self._callback = callback
        self.line_searcher: AnyLineSearcher | None = None

    @abc.abstractmethod
    def _default_line_searcher(self) -> AnyLineSearcher: ...

    @abc.abstractmethod
    def _parameters(self) -> Mapping[str, object]:
        """The settings of the direction rule, for the log."""

    @abc.abstractmethod
    def _steps(self, descent: Descent) -> Iterator[None]:
        """Move ``descent``, yielding after each iteration. Ends when it cannot move."""

    def run(
        self, problem: Problem, *, initial_point: Point = None, reuse_line_searcher: bool = False
    ) -> Result:
        """Minimize the cost of ``problem``.

        Args:
            problem: Any ``pymanopt.Problem``.
            initial_point: By default the problem's ``initial_point()`` if it has one, else a
                random point.
            reuse_line_searcher: Keep the state of the line searcher from the previous run.
        """
        start_time = time.time()
        if initial_point is None:
            initial_point = getattr(problem, "initial_point", problem.manifold.random_point)()
        if not reuse_line_searcher or self.line_searcher is None:
            self.line_searcher = copy.deepcopy(self._line_searcher)
        parameters = {**self._parameters(), "line_searcher": self.line_searcher}
        self._initialize_log(optimizer_parameters=parameters)
        self._say(1, "Optimizing...")
        self._say(2, f"{'Iteration':<12}{'Cost':<27}Gradient norm")

        descent = Descent(
            problem, initial_point, self.line_searcher, self._min_relative_decrease / 20
        )
        last, reason = self._iterate(descent, start_time)

        elapsed = time.time() - start_time
        sentence = (
            f"Terminated - {reason.value} after {last.iteration} iterations, {elapsed:.2f} seconds."
        )
        self._say(1, sentence + "\n")
        return Result(
            point=last.point,
            cost=last.cost,
            iterations=last.iteration,
            stopping_criterion=sentence,
            time=elapsed,
            cost_evaluations=descent.cost_evaluations,
            step_size=descent.step_size,
            gradient_norm=last.gradient_norm,
            log=self._log,
            stop_reason=reason,
        )

    def _iterate(self, descent: Descent, start_time: float) -> tuple[Iterate, StopReason]:
        steps = self._steps(descent)
        now = self._record(descent, 1)
        gradient_goal = self._min_relative_gradient_norm * now.gradient_norm
        small_steps = 0
        while True:
            cancelled = self._callback is not None and self._callback(now)
            reasons = {
                StopReason.MIN_GRADIENT_NORM: now.gradient_norm <= self._min_gradient_norm,
                StopReason.MIN_RELATIVE_GRADIENT_NORM: now.gradient_norm <= gradient_goal,
                StopReason.MIN_RELATIVE_DECREASE: small_steps >= 3,
                StopReason.CALLBACK: cancelled,
                StopReason.MAX_TIME: time.time() - start_time >= self._max_time,
                StopReason.MAX_ITERATIONS: now.iteration >= self._max_iterations,
                StopReason.MIN_STEP_SIZE: descent.step_size < self._min_step_size,
                StopReason.MAX_COST_EVALUATIONS: (
                    descent.cost_evaluations >= self._max_cost_evaluations
                ),
            }
            for reason, applies in reasons.items():
                if applies:
                    return now, reason
            stuck = next(steps, StopIteration) is StopIteration
            is_small = descent.promised_decrease < self._min_relative_decrease * abs(descent.cost)
            if stuck and is_small:
                return now, StopReason.MIN_RELATIVE_DECREASE
            if stuck:
                return now, StopReason.LINE_SEARCH_FAILED
            small_steps = small_steps + 1 if is_small else 0
            now = self._record(descent, now.iteration + 1)

    def _record(self, descent: Descent, iteration: int) -> Iterate:
        point, cost = descent.point, descent.cost
        norm = float(descent.manifold.norm(point, descent.gradient))
        self._add_log_entry(iteration=iteration, point=point, cost=cost, gradient_norm=norm)
        self._say(2, f"{iteration:<12d}{cost:<+27.16e}{norm:.8e}")
        return Iterate(iteration, point, cost, descent.gradient, norm)

    def _say(self, level: int, text: str) -> None:
        if self._verbosity >= level:
            print(text)
