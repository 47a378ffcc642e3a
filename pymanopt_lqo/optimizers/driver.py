"""The loop that our optimizers share, on Pymanopt's private helpers."""

import abc
import copy
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .._common import Point
from .descent import Descent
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

    Pymanopt's default ``min_gradient_norm`` and ``min_step_size`` depend on the units. So they do
    not end a run while a step still promises a share of the cost above 1e-9 and above rounding.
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

        Returns:
            Pymanopt's result, which also has ``converged``, ``stop_reason``, and each iterate's
            ``costs`` and ``gradient_norms``.

        Raises:
            ValueError: If the cost at the initial point is not finite.

        Example:
            >>> problem = lqo.LQOProblem(lqo.examples.paper(20), lqo.InputNormal(3, 1))
            >>> lqo.LBFGS(verbosity=0).run(problem).converged
            True
        """
        start_time = time.time()
        if initial_point is None:
            initial_point = getattr(problem, "initial_point", problem.manifold.random_point)()
        if not reuse_line_searcher or self.line_searcher is None:
            self.line_searcher = copy.deepcopy(self._line_searcher)
        parameters = {**self._parameters(), "line_searcher": self.line_searcher}
        self._history: list[tuple[float, float]] = []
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
            costs=tuple(cost for cost, _ in self._history),
            gradient_norms=tuple(norm for _, norm in self._history),
        )

    def _iterate(
        self, problem: Problem, start: Point, start_time: float
    ) -> tuple[Iterate, StopReason, Descent]:
        min_gradient_norm, is_given = self._min_gradient_norm, "min_gradient_norm" in self._given
        min_step_size = self._min_step_size * ("min_step_size" in self._given)
        # An ``LQOProblem`` knows the least change of its cost that rounding lets through.
        decrease, resolution = (
            self._min_relative_decrease,
            getattr(problem, "cost_resolution", None),
        )
        if is_given:
            resolution = None
        elif resolution:
            # Without a preconditioner a slope says little of what is left, so only rounding stops.
            default = _DEFAULT_DECREASE if getattr(problem, "is_preconditioned", True) else 0
            min_gradient_norm, decrease = 0, default if decrease is None else decrease
        assert self.line_searcher is not None
        descent = Descent(problem, start, self.line_searcher, decrease or 0, resolution)
        steps = self._steps(descent)
        now = self._record(descent, 1)
        gradient_goal = self._min_relative_gradient_norm * now.gradient_norm
        small_steps, first_cost = 0, now.cost
        while True:
            is_level = now.gradient_norm <= min_gradient_norm
            # The second term is for a cost that goes to zero.
            little = _DEFAULT_DECREASE * max(abs(now.cost), 1e-3 * (first_cost - now.cost))
            is_done = is_level and (
                is_given or not now.gradient_norm or descent.promise() <= little
            )
            cancelled = self._callback is not None and self._callback(now)
            reasons = {
                StopReason.MIN_GRADIENT_NORM: is_done,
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
            if stuck and is_level:
                return now, StopReason.MIN_GRADIENT_NORM, descent
            if stuck:
                return now, StopReason.LINE_SEARCH_FAILED, descent
            small_steps = small_steps + 1 if is_small else 0
            now = self._record(descent, now.iteration + 1)

    def _record(self, descent: Descent, iteration: int) -> Iterate:
        point, cost = descent.point, descent.cost
        norm = descent.norm(descent.gradient)
        self._history.append((cost, norm))
        self._add_log_entry(iteration=iteration, point=point, cost=cost, gradient_norm=norm)
        self._say(2, f"{iteration:<12d}{cost:<+27.16e}{norm:.8e}")
        return Iterate(iteration, point, cost, descent.gradient, norm)

    def _say(self, level: int, text: str) -> None:
        if self._verbosity >= level:
            print(text)


def without_absolute_limits(optimizer: Optimizer) -> Optimizer:
    """A silent copy. Limits that have a unit stay only where they are not Pymanopt's defaults."""
    twin = copy.copy(optimizer)
    twin._verbosity = 0
    if not isinstance(optimizer, DescentOptimizer):
        # Not zero, so that a gradient or a step of exactly zero still ends the run.
        if getattr(twin, "_min_gradient_norm", None) == 1e-6:
            twin._min_gradient_norm = 1e-300
        if getattr(twin, "_min_step_size", None) == 1e-10:
            twin._min_step_size = 1e-300
    return twin


def reporting(optimizer: Optimizer, listener: Callable[..., None]) -> Optimizer:
    """A copy that gives each entry of its log to the listener, whatever its ``log_verbosity``."""
    twin = copy.copy(optimizer)
    twin._add_log_entry = listener
    return twin
