"""What the default method minimizes in a focus, or with a steady state to match."""

import math
from functools import cached_property

from ..._common import Array, Point
from ..._matrices import squared_norm, triangular_factor
from ...manifolds.input_normal import InputNormal, normal_pair
from ...problems.cost import CostProblem
from ...problems.focused_cost import Fit, FocusedCost, Goal
from ...problems.projection import as_system
from ...problems.starts import triangular_pair
from ...projection.focus.focus import as_rows
from ...projection.focus.form import FocusedForm
from ...projection.focus.frequency import Band, FrequencyFocus, axis_sketch
from ...projection.focus.sampled import NODES
from ...systems.system import analysis_of
from .descents import MIN_DECREASE
from .focused_search import FocusedMoves
from .method import Outcome, Target

# A model as large as the system outside the focus is charged this share of its squared error.
# Higher is tamer, and less accurate inside.
_RESTRAINT = 0.02
# A system without an H2 norm is sized up on a range this many times wider at each end.
_AROUND = 100
# The H2 optimum is sought if its start costs less than this multiple of the best.
_COMPETITIVE = 1e3
# What is below this share of the error is left out of the full model, and of the basis.
_NEGLECT = 1e-3
_LEAST_ERROR = 1e-13


class FocusedObjective:
    """As ``H2Objective``. Its restraint follows the error, and only its last rule is fine."""

    stages = ((30, 1e-2), (30, 1e-3))
    # Poles far outside the focus move down long valleys, which start out very flat.
    tolerance, convergence, effort = MIN_DECREASE, 1e-4, 0.6

    def __init__(self, target: Target, order: int) -> None:
        self._target, self._order = target, order
        self._analysis = analysis_of(target.system)
        self._form = self._analysis.focused(target.focus or Band(0, math.inf))
        # Inverting a surrogate's E, which may be singular, would tell nothing of the system.
        is_ode = isinstance(self._form, FocusedForm) and self._form.E is None
        self._is_stable = is_ode and self._analysis.dense.schur.is_stable
        tails = self._form.balancing.tails
        self._aim(max(tails[min(order, len(tails) - 1)], _LEAST_ERROR), NODES // 2)
        self.moves = FocusedMoves(
            lambda A, B: self._cost.evaluate(A, B), self._form.realization, order
        )

    def start(self) -> Point:
        return self.moves.truncation(self._order)

    def tune(self, pair: Point, is_final: bool = False) -> None:
        self._aim(self.error(pair), NODES if is_final else NODES // 2)

    def may_gain_from_h2_optimum(self, cost: float) -> bool:
        if not self._is_stable:
            return False
        if (full := self._analysis.dense.normal_form).balancing.minimal_order < self._order:
            return False
        start = full.truncate(self._order)
        return self.problem.cost(normal_pair(start.A, start.B)) <= _COMPETITIVE * cost

    @cached_property
    def _tame_size(self) -> float:
        """The squared H2 norm that a model may have without being charged much."""
        if self._target.focus is None:
            return math.inf
        form = self._form
        if self._is_stable:
            return self._analysis.dense.normal_form.squared_norm
        if not isinstance(form.focus, FrequencyFocus):
            return _AROUND * form.squared_norm
        low, high = form.focus.span
        frequencies, weights = axis_sketch(form.poles, low / _AROUND, high * _AROUND)
        Z = triangular_factor(as_rows(form.samples(frequencies), weights))
        return squared_norm(form.C @ Z.T) + squared_norm(Z @ form.M @ Z.T)

    def _aim(self, error: float, nodes: int) -> None:
        restraint = _RESTRAINT * error**2 * self._form.squared_norm / self._tame_size
        steady, has_constraints = self._target.steady, self._target.original.has_constraints
        goal = Goal(
            self._form, restraint, steady, _NEGLECT * error, nodes, has_constraints and not steady
        )
        system = self._target.system
        self._cost = FocusedCost(system, InputNormal(self._order, system.n_inputs), goal)
        self.problem = CostProblem(self._cost)

    def error(self, pair: Point) -> float:
        return max(
            math.sqrt(self._cost.stable_state(*pair).squared_error * self._cost.scale), _LEAST_ERROR
        )

    def outcome(self, pair: Point) -> Outcome:
        fit = self._cost.evaluate(*triangular_pair(pair))
        model = as_system(fit.model_with(self._target.signs), self._target.system, fit.D)
        return Outcome(model, lambda: self._target.lift(self._basis(fit, pair)))

    def _basis(self, fit: Fit, pair: Point) -> Array:
        """The least-squares fit of the full state by the reduced one."""
        form = self._form
        cross = form.rows(fit.panels, fit.goal.nodes).T @ fit.Q
        # The restraint has the unit of the outputs, so it cannot serve for the states.
        floor = (_NEGLECT * self.error(pair) * fit.sigma[0]) ** 2
        return form.coordinates @ (cross * fit.sigma / (fit.sigma**2 + floor)) @ fit.U.T
