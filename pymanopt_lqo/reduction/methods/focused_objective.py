"""What the default method minimizes in a focus, or with a steady state to match."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from ..._common import Array, Point
from ..._matrices import squared_norm, triangular_factor
from ...manifolds.input_normal import InputNormal
from ...optimizers.result import Result
from ...problems.focused_cost import Fit, FocusedCost
from ...problems.manifold_cost import CostProblem
from ...problems.projection import as_system
from ...problems.samples import Goal
from ...problems.starts import triangular_pair
from ...projection.focus.focus import as_rows
from ...projection.focus.frequency import FrequencyFocus, axis_sketch
from ...projection.focus.sampled import NODES
from .descents import MIN_DECREASE
from .focused_search import FocusedMoves
from .method import Outcome, Target

# A model as large as the system outside the focus is charged this share of its squared error.
# Higher is tamer, and less accurate inside.
_RESTRAINT = 0.02
# A system without an H2 norm is sized up on a range this many times wider at each end.
_AROUND = 100
# What is below this share of the error is left out of the full model, and of the basis.
_NEGLECT = 1e-3
_LEAST_ERROR = 1e-13
# A model is stiff if it has a pole beyond this multiple of the band's top.
_TOO_FAST = 10
# The penalty on fast poles levels off below this multiple.
_FAST = 7
# Slowing the poles may raise the error by this factor, or else to this share of a tolerance.
_SLOWING_COST, _TOL_SHARE = 1.01, 0.98
# The penalty's power in each descent. Finer steps would use more of the error that is allowed.
_PENALTY_POWERS = 0.003, 0.02, 0.1, 0.3, 0.7, 1.5, 3, 6


class FocusedObjective:
    """As ``H2Objective``.

    The restraint shrinks with the error. Only the last descent uses the fine quadrature.
    """

    stages = ((30, 1e-2), (30, 1e-3))
    # Poles far outside the focus move down long valleys, which start out very flat.
    tolerance, convergence, effort = MIN_DECREASE, 1e-4, 0.6

    def __init__(self, target: Target, order: int) -> None:
        self._target, self._order = target, order
        self._form = target.sampled
        tails = self._form.balancing.tails
        self._aim(max(tails[min(order, len(tails) - 1)], _LEAST_ERROR), NODES // 2)
        self.moves = FocusedMoves(
            lambda A, B: self._cost.evaluate(A, B), self._form.realization, order
        )

    def start(self) -> Point:
        return self.moves.truncation(self._order)

    def tune(self, pair: Point, is_final: bool = False) -> None:
        self._aim(self.error(pair), NODES if is_final else NODES // 2)

    @cached_property
    def _tame_size(self) -> float:
        """The squared H2 norm that a model may have without being charged much."""
        if self._target.focus is None:
            return math.inf
        form = self._form
        if form.squared_h2_norm < math.inf:
            return form.squared_h2_norm
        if not isinstance(form.focus, FrequencyFocus):
            return _AROUND * form.squared_norm
        low, high = form.focus.span
        frequencies, weights = axis_sketch(form.poles, low / _AROUND, high * _AROUND)
        Z = triangular_factor(as_rows(form.samples(frequencies), weights))
        return squared_norm(form.C @ Z.T) + squared_norm(Z @ form.M @ Z.T)

    def _aim(self, error: float, nodes: int) -> None:
        restraint = _RESTRAINT * error**2 * self._form.squared_norm / self._tame_size
        steady, rows = self._target.steady, self._target.constant_rows
        self._pursue(Goal(self._form, restraint, steady, _NEGLECT * error, nodes, rows))

    def _pursue(self, goal: Goal) -> None:
        self._cost = FocusedCost(
            self._target.original, InputNormal(self._order, self._form.inputs), goal
        )
        self.problem = CostProblem(self._cost)

    def slowed(self, pair: Point, descend: Callable[[Point], Result]) -> Point:
        """The pair with its fastest poles drawn in by a rising penalty, while the error allows."""
        top = self._form.focus.top
        allowed = max(_SLOWING_COST * self.error(pair), _TOL_SHARE * self._target.tol)
        for power in _PENALTY_POWERS:
            if not self._is_stiff(self._cost.stable_state(*pair)):
                break
            self._pursue(replace(self._cost.goal, speed_limit=(_FAST * top, power)))
            slower = descend(pair).point
            if self.error(slower) > allowed:
                break
            pair = slower
        return pair

    def _is_stiff(self, fit: Fit) -> bool:
        return bool(abs(fit.schur.eigenvalues).max() > _TOO_FAST * self._form.focus.top)

    def error(self, pair: Point) -> float:
        return max(
            math.sqrt(self._cost.stable_state(*pair).squared_error * self._cost.scale), _LEAST_ERROR
        )

    def outcome(self, pair: Point) -> Outcome:
        fit = self._cost.evaluate(*triangular_pair(pair))
        model = as_system(fit.model_with(self._target.signs), self._target.original.outputs, fit.D)
        return Outcome(
            model, lambda: self._target.lift(self._basis(fit, pair)), is_stiff=self._is_stiff(fit)
        )

    def _basis(self, fit: Fit, pair: Point) -> Array:
        """The least-squares fit of the full state by the reduced one."""
        form = self._form
        cross = form.rows(fit.panels, fit.goal.nodes).T @ fit.Q
        # The restraint has the unit of the outputs, so it cannot serve for the states.
        floor = (_NEGLECT * self.error(pair) * fit.sigma[0]) ** 2
        return (cross * fit.sigma / (fit.sigma**2 + floor)) @ fit.U.T
