"""The default method in a focus, or with a steady state to match."""

import math
from dataclasses import replace
from functools import cached_property

from .._common import Array, Point
from .._matrices import squared_norm, triangular_factor
from ..focus.focus import as_rows
from ..focus.form import NODES
from ..focus.frequency import Band, FrequencyFocus, axis_sketch
from ..manifolds.input_normal import InputNormal, normal_pair
from ..optimizers.result import Result
from ..problems.cost import CostProblem
from ..problems.focused_cost import Fit, FocusedCost, Goal
from ..problems.projection import as_system
from ..surrogates.builder import HARMLESS_ROUNDING
from ..systems.system import analysis_of
from .focused_search import FocusedMoves
from .input_normal import input_normal
from .method import Outcome, Recorder, Target
from .optimization import (
    MIN_DECREASE,
    SAME_LANDSCAPE,
    controllable,
    descend_pair,
    gauss_newton_failure,
    pair_of,
    triangular_pair,
)
from .search import search_minima

# A model as large as the system outside the focus is charged this share of its squared error.
# Higher is tamer, and less accurate inside.
_RESTRAINT = 0.02
# The relative decrease that counts as converged, and the search's share of its usual budget.
_CONVERGED, _EFFORT = 1e-4, 0.6
# A system without an H2 norm is sized up on a range this many times wider at each end.
_AROUND = 100
# Costs, over the best, up to which the H2 norm's start and its optimum are followed up.
_COMPETITIVE, _WORTH_A_DESCENT = 1e3, 100
_LEAST_ERROR = 1e-13


class FocusedFit:
    """One reduction. The restraint follows the error, so the problem changes between stages."""

    def __init__(
        self, target: Target, order: int, record: Recorder, search: float, max_iterations: int
    ) -> None:
        self._target, self._order, self._search = target, order, search
        self._record, self._max_iterations = record, max_iterations
        self._analysis = analysis_of(target.system)
        self._form = self._analysis.focused(target.focus or Band(0, math.inf))
        # Inverting a surrogate's E, which may be singular, would tell nothing of the system.
        self._is_stable = self._form.E is None and self._analysis.dense.schur.is_stable

    def run(self) -> Outcome:
        tails, order = self._form.balancing.tails, self._order
        self._aim(max(tails[min(order, len(tails) - 1)], _LEAST_ERROR), NODES // 2)
        found: Point = None
        rivals: list[Outcome] = []
        if order in self._target.earlier:
            model, its_error = self._target.earlier[order]
            if self._error(pair := pair_of(model)) < SAME_LANDSCAPE * its_error:
                found = pair
        if found is None:
            found, rivals = self._explore()
        self._aim(self._error(found), NODES)
        # Poles far outside the focus move down long valleys, which start out very flat.
        last = self._descend(found, self._max_iterations, MIN_DECREASE)
        best = min(
            [self._outcome(last.point), *rivals],
            key=lambda x: self._target.relative_error(x.system),
        )
        is_exact = last.cost < HARMLESS_ROUNDING**2
        return best._replace(
            failure="" if is_exact else gauss_newton_failure(self._problem, last, _CONVERGED)
        )

    def _explore(self) -> tuple[Point, list[Outcome]]:
        """The best pair on a coarse rule, and any model that the result must be no worse than."""
        moves = FocusedMoves(lambda A, B: self._cost.evaluate(A, B), self._form, self._order)
        found = self._descend(controllable(self._problem, moves.truncation(self._order)), 30, 1e-2)
        self._aim(self._error(found.point), NODES // 2)
        found, rivals = self._descend(found.point, 30, 1e-3), self._unfocused(found)
        for rival in rivals:
            if self._problem.cost(pair := pair_of(rival.system)) < _WORTH_A_DESCENT * found.cost:
                found = min(found, self._descend(pair, 30, 1e-3), key=lambda result: result.cost)
        if self._search:
            found = search_minima(
                self._problem, found, self._descend, _EFFORT * self._search, moves
            )
        return found.point, [] if self._target.steady else rivals

    def _unfocused(self, found: Result) -> list[Outcome]:
        """The best model in the H2 norm, where its start suggests that it could compete."""
        order = self._order
        if (
            not self._is_stable
            or (full := self._analysis.dense.normal_form).balancing.minimal_order < order
        ):
            return []
        start = full.truncate(order)
        if self._problem.cost(normal_pair(start.A, start.B)) > _COMPETITIVE * found.cost:
            return []
        plain = replace(self._target, focus=None, steady=None, earlier={})

        def watch_the_clock(*arguments: object, **options: object) -> None:
            self._record(math.inf, lambda: self._outcome(found.point), best_only=True)

        return [input_normal(plain, order, watch_the_clock, self._search, self._max_iterations)]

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
        (low, high), sampler = form.focus.span, form.sampler
        frequencies, weights = axis_sketch(sampler.poles, low / _AROUND, high * _AROUND)
        Z = triangular_factor(as_rows(sampler(frequencies, form.B), weights))
        return squared_norm(form.C @ Z.T) + squared_norm(Z @ form.M @ Z.T)

    def _aim(self, error: float, nodes: int) -> None:
        restraint = _RESTRAINT * error**2 * self._form.squared_norm / self._tame_size
        goal = Goal(self._form, restraint, self._target.steady, 1e-3 * error, nodes)
        system = self._target.system
        self._cost = FocusedCost(system, InputNormal(self._order, system.n_inputs), goal)
        self._problem = CostProblem(self._cost)

    def _error(self, pair: Point) -> float:
        return max(
            math.sqrt(self._cost.stable_state(*pair).squared_error * self._cost.scale), _LEAST_ERROR
        )

    def _descend(self, pair: Point, steps: int, decrease: float) -> Result:
        steps = min(steps, self._max_iterations)
        return descend_pair(self._problem, pair, self._record, self._outcome, steps, decrease)

    def _outcome(self, pair: Point) -> Outcome:
        fit = self._cost.evaluate(*triangular_pair(pair))
        model = as_system(fit.model, self._target.system)
        return Outcome(model, lambda: self._target.lift(self._basis(fit)))

    def _basis(self, fit: Fit) -> Array:
        """The least-squares fit of the full state by the reduced one."""
        form = self._form
        cross = form.rows(fit.panels, fit.goal.nodes).T @ fit.Q
        return form.coordinates @ (cross * fit.sigma / (fit.sigma**2 + fit.restraint)) @ fit.U.T
