"""What an optimizer reports while it runs and when it stops."""

import enum
from dataclasses import dataclass

from pymanopt.optimizers.optimizer import OptimizerResult

from .._common import Point, Tangent


class StopReason(enum.Enum):
    """Why one of our optimizers stopped. Only the first three reasons count as ``converged``.

    Example:
        >>> problem = lqo.LQOProblem(lqo.examples.paper(20), lqo.InputNormal(3, 1))
        >>> reason = lqo.LBFGS(max_iterations=1, verbosity=0).run(problem).stop_reason
        >>> reason.name, reason.converged
        ('MAX_ITERATIONS', False)
    """

    MIN_GRADIENT_NORM = "min grad norm reached"
    MIN_RELATIVE_GRADIENT_NORM = "min relative grad norm reached"
    MIN_RELATIVE_DECREASE = "min relative decrease reached"
    MAX_ITERATIONS = "max iterations reached"
    MAX_TIME = "max time reached"
    MAX_COST_EVALUATIONS = "max cost evals reached"
    MIN_STEP_SIZE = "min step_size reached"
    LINE_SEARCH_FAILED = "line search found no step"
    CALLBACK = "stopped by the callback"

    @property
    def converged(self) -> bool:
        return self in (
            StopReason.MIN_GRADIENT_NORM,
            StopReason.MIN_RELATIVE_GRADIENT_NORM,
            StopReason.MIN_RELATIVE_DECREASE,
        )


@dataclass(frozen=True)
class Iterate:
    """The argument of a callback. As in Pymanopt's logs, the start is iteration 1."""

    iteration: int
    point: Point
    cost: float
    gradient: Tangent
    gradient_norm: float


@dataclass
class Result(OptimizerResult):
    """Pymanopt's result, with a stop reason that a program can read, and each iterate's figures."""

    stop_reason: StopReason | None = None
    costs: tuple[float, ...] = ()
    gradient_norms: tuple[float, ...] = ()

    @property
    def converged(self) -> bool:
        return self.stop_reason is not None and self.stop_reason.converged
