"""What the default method minimizes without a focus."""

import math

from ..._common import EPS, Point
from ...manifolds.input_normal import InputNormal, normal_pair
from ...problems.problem import LQOProblem
from ...problems.projection import as_system
from ...problems.starts import triangular_pair
from ...systems.system import analysis_of, small_analysis, system_of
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
        self._target, self._order, system = target, order, target.system
        self._dense = analysis_of(system).dense
        full = self._dense.normal_form
        error = full.balancing.tails[order]
        small, _ = full.compress(_NEGLIGIBLE * error, min(order + 4, full.balancing.minimal_order))
        self.problem = LQOProblem(
            system_of(small_analysis(small, system.D, analysis_of(system).matrices.places)),
            InputNormal(order, system.n_inputs),
        )
        self.moves = BalancedMoves(small, order)
        self.tolerance = min(max(MIN_DECREASE, 100 * EPS / max(error, EPS)), 1e-2)

    def start(self) -> Point:
        truncated = self._dense.normal_form.truncate(self._order)
        return normal_pair(truncated.A, truncated.B)

    def error(self, pair: Point) -> float:
        return math.sqrt(max(self.problem.cost(pair), 0))

    def tune(self, pair: Point, is_final: bool = False) -> None:
        """Its cost does not depend on the error reached."""

    def may_gain_from_h2_optimum(self, cost: float) -> bool:
        return False

    def outcome(self, pair: Point) -> Outcome:
        model, X = self._dense.normal_form.fit(*triangular_pair(pair))
        basis = self._dense.controllability_factor @ X
        return self._target.outcome(as_system(model, self._target.system), basis)
