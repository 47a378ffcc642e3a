"""The loop that our optimizers share, on Pymanopt's private helpers."""

import abc
import copy
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .._common import Point
from .descent import Descent, ScaleFreeProblem
from .line_search import AnyLineSearcher
from .result import Iterate, Result, StopReason

# The default ``min_relative_decrease`` on a scale-free problem. Higher may stop on a plateau.
_DEFAULT_DECREASE = 1e-9


class DescentOptimizer(Optimizer, abc.ABC):
    """A Pymanopt optimizer made of a rule for directions and a line search.

    Args:
        line_searcher: One of ours or one of Pymanopt's.
        min_relative_gradient_norm: Stop when the gradient norm is this share of the first.
        min_relative_decrease: Stop when the slope has promised less than this share of the
            cost for three steps in a row, or for a step that then could not be found.
        callback: Called with an ``Iterate`` at each point. A true return value stops the run.
        kwargs: The limits and verbosities of ``pymanopt.optimizers.optimizer.Optimizer``.

    Pymanopt's default ``min_gradient_norm`` and ``min_step_size`` depend on the units. So on an
    ``LQOProblem`` they count only if given, and without the first the run goes on until the
    relative decrease is 1e-9 or lost in rounding.
    """

    def __init__(
        self,
        line_searcher: AnyLineSearcher | None = None,
        *,
        min_relative_gradient_norm: float = 0.0,
        min_relative_decrease: float | None = None,
        callback: Callable[[Iterate], object] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self._line_searcher = line_searcher or self._default_line_searcher()
        self._min_relative_gradient_norm = min_relative_gradient_norm
        self._min_relative_decrease = min_relative_decrease
        self._callback, self._given = callback, set(kwargs)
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

        last, reason, descent = self._iterate(problem, initial_point, start_time)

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

    def _iterate(
        self, problem: Problem, start: Point, start_time: float
    ) -> tuple[Iterate, StopReason, Descent]:
        min_gradient_norm, min_step_size = self._min_gradient_norm, self._min_step_size
        decrease, resolution = self._min_relative_decrease, None
        if isinstance(problem, ScaleFreeProblem):
            min_step_size *= "min_step_size" in self._given
            if "min_gradient_norm" not in self._given:
                min_gradient_norm, resolution = 0, problem.cost_resolution
                decrease = _DEFAULT_DECREASE if decrease is None else decrease
        assert self.line_searcher is not None
        descent = Descent(problem, start, self.line_searcher, decrease or 0, resolution)
        steps = self._steps(descent)
        now = self._record(descent, 1)
        gradient_goal = self._min_relative_gradient_norm * now.gradient_norm
        small_steps = 0
        while True:
            cancelled = self._callback is not None and self._callback(now)
            reasons = {
                StopReason.MIN_GRADIENT_NORM: now.gradient_norm <= min_gradient_norm,
                StopReason.MIN_RELATIVE_GRADIENT_NORM: now.gradient_norm <= gradient_goal,
                StopReason.MIN_RELATIVE_DECREASE: small_steps >= 3,
                StopReason.CALLBACK: cancelled,
                StopReason.MAX_TIME: time.time() - start_time >= self._max_time,
                StopReason.MAX_ITERATIONS: now.iteration >= self._max_iterations,
                StopReason.MIN_STEP_SIZE: descent.step_size < min_step_size,
                StopReason.MAX_COST_EVALUATIONS: (
                    descent.cost_evaluations >= self._max_cost_evaluations
                ),
            }
            for reason, applies in reasons.items():
                if applies:
                    return now, reason, descent
            stuck = next(steps, StopIteration) is StopIteration
            is_small = descent.promised_decrease < descent.small_decrease
            if stuck and is_small:
                return now, StopReason.MIN_RELATIVE_DECREASE, descent
            if stuck:
                return now, StopReason.LINE_SEARCH_FAILED, descent
            small_steps = small_steps + 1 if is_small else 0
            now = self._record(descent, now.iteration + 1)

    def _record(self, descent: Descent, iteration: int) -> Iterate:
        point, cost = descent.point, descent.cost
        norm = descent.norm(descent.gradient)
        self._add_log_entry(iteration=iteration, point=point, cost=cost, gradient_norm=norm)
        self._say(2, f"{iteration:<12d}{cost:<+27.16e}{norm:.8e}")
        return Iterate(iteration, point, cost, descent.gradient, norm)

    def _say(self, level: int, text: str) -> None:
        if self._verbosity >= level:
            print(text)
