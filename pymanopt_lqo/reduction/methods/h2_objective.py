"""What the default method minimizes without a focus."""

import math

from ..._common import EPS, Point
from ...linalg.dense.normal_form import NormalForm
from ...manifolds.input_normal import InputNormal, normal_pair
from ...problems.problem import LQOProblem
from ...problems.starts import triangular_pair
from ...systems.system import small_analysis, system_of
from .descents import MIN_DECREASE
from .method import Outcome, Target
from .pole_moves import BalancedMoves

# States below this share of the error are dropped first. Higher is faster, and less exact.
_NEGLIGIBLE = 1e-3


class H2Objective:
    """The H2 error as a function of an input-normal pair.

    Attributes:
        stages: The most steps and the least relative decrease of each descent before the search.
        tolerance, convergence: The relative decreases at which a descent ends, and has converged.
        effort: The search's share of its usual budget.
    """

    stages = ((math.inf, 0),)
    convergence, effort = MIN_DECREASE, 1.0

    def __init__(self, target: Target, order: int) -> None:
        assert isinstance(full := target.form, NormalForm)
        self._target, self._order, self._full, outputs = (
            target,
            order,
            full,
            target.original.outputs,
        )
        error = full.balancing.tails[order]
        small, _ = full.compress(_NEGLIGIBLE * error, min(order + 4, full.balancing.minimal_order))
        self.problem = LQOProblem(
            system_of(small_analysis(small, outputs.D, outputs.places)),
            InputNormal(order, full.B.shape[1]),
        )
        self.moves = BalancedMoves(small, order)
        self.tolerance = min(max(MIN_DECREASE, 100 * EPS / max(error, EPS)), 1e-2)

    def start(self) -> Point:
        truncated = self._full.truncate(self._order)
        return normal_pair(truncated.A, truncated.B)

    def error(self, pair: Point) -> float:
        return math.sqrt(max(self.problem.cost(pair), 0))

    def tune(self, pair: Point, is_final: bool = False) -> None:
        """Does nothing, since this cost does not depend on the error reached."""

    def outcome(self, pair: Point) -> Outcome:
        return self._target.outcome(*self._full.fit(*triangular_pair(pair)))
