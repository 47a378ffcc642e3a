"""What the default method minimizes without a focus."""

import math
from collections.abc import Sequence

from .._common import EPS, Point
from ..manifolds.input_normal import InputNormal, normal_pair
from ..problems.cost import CostProblem
from ..problems.problem import LQOProblem
from ..problems.projection import as_system
from ..systems.system import analysis_of, small_analysis, system_of
from .method import Outcome, Target
from .optimization import MIN_DECREASE, triangular_pair
from .pole_moves import BalancedMoves
from .search import Moves

# States below this share of the error are dropped first. Higher is faster, and less exact.
_NEGLIGIBLE = 1e-3


class H2Objective:
    """An ``Objective``: the H2 error, starting from balanced truncation."""

    stages: Sequence[tuple[float, float]] = ((math.inf, 0),)
    convergence, effort = MIN_DECREASE, 1.0

    def __init__(self, target: Target, order: int) -> None:
        self._target, self._order, system = target, order, target.system
        self._dense = analysis_of(system).dense
        full = self._dense.normal_form
        error = full.balancing.tails[order]
        small, _ = full.compress(_NEGLIGIBLE * error, min(order + 4, full.balancing.minimal_order))
        self.problem: CostProblem = LQOProblem(
            system_of(small_analysis(small, system.D, analysis_of(system).matrices.places)),
            InputNormal(order, system.n_inputs),
        )
        self.moves: Moves = BalancedMoves(small, order)
        self.tolerance = min(max(MIN_DECREASE, 100 * EPS / error), 1e-2)

    def start(self) -> Point:
        truncated = self._dense.normal_form.truncate(self._order)
        return normal_pair(truncated.A, truncated.B)

    def error(self, pair: Point) -> float:
        return math.sqrt(max(self.problem.cost(pair), 0))

    def tune(self, pair: Point, is_final: bool = False) -> None:
        pass

    def may_gain_from_h2_optimum(self, cost: float) -> bool:
        return False

    def outcome(self, pair: Point) -> Outcome:
        model, X = self._dense.normal_form.fit(*triangular_pair(pair))
        basis = self._dense.controllability_factor @ X
        return self._target.outcome(as_system(model, self._target.system), basis)
