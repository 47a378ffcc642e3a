"""Low-rank ADI (Penzl; Li and White), with shifts that follow a model of its error."""

import math

import numpy as np

from ..._common import Array
from ..._threads import threads_for
from ...linalg.sparse.solver import Solve
from ..first_order import FirstOrderModel
from .adi_factor import ADIFactor
from .builder import SmallModel, StopTest
from .error_model import ErrorModel
from .probes import Probes, output_probes
from .shifts import first_shift, next_shift, unresolved_rate
from .stability import StabilityWatch, factorized

# Columns that the error model sees, and fewer where it has no resonances to find.
# More ranks shifts better, at a cubic cost.
_WINDOW, _REAL_WINDOW = 400, 250
# Rounds without a gain of 1 % before giving up. More outlasts plateaus, but also rounding.
_PATIENCE, _PROGRESS = 60, 0.99
# Steps with the first shift. More gives a better first plan, at a shift that is only a guess.
_FIRST_STEPS = 4
# So few steps tell poles apart down to this many times below the shift. Lower costs factorizations.
_REACH = 20
# Plans aim at this share of the error that is wanted. Higher saves columns, and risks a round more.
_AIM = 0.8
# An input direction rests while it holds less than this share of the goal. Higher saves solves.
_RESTING_SHARE = 0.1
# A round that leaves more than this share of the squared error has stalled.
_STALLED = 0.72
# The most by which an estimate is raised after the last one proved too low.
_MOST_DISTRUST = 100
# Growth of the squared norm in a round, or of R, that calls for a search for unstable poles.
_ALARMING_GAIN, _ALARMING_GROWTH = 100, 10
# Solves on a small R may be loose, but not beyond this. Looser is faster, and blurs the poles.
_LOOSEST_SOLVE = 1e-3


class LowRankADI:
    """A ``Builder`` that chooses shifts and factorizes for them.

    Args:
        model: The large model.
        solve_tolerance: The relative residual of the first solves. Later ones, on what is
            left of B, may be looser.
        max_states: The most columns to compute.
        shift: One that is factorized already, or 0.
    """

    def __init__(
        self, model: FirstOrderModel, solve_tolerance: float, max_states: int, shift: float = 0
    ) -> None:
        self._factor = ADIFactor.none(model, _REAL_WINDOW if model.is_self_adjoint else _WINDOW)
        self.error = 1.0
        self._model, self._solve_tolerance, self._max_states = model, solve_tolerance, max_states
        self._watch = StabilityWatch(model, solve_tolerance)
        self._probes = Probes(output_probes(model))
        self._shift: complex = shift
        self._current_tolerance = solve_tolerance
        self._idle, self._previous_error = 0, math.inf
        self._error_model: ErrorModel | None = None
        self._lowest_shift, self._unresolved = math.inf, 0.0

    def __len__(self) -> int:
        return len(self._factor)

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        model = self._model
        if self._error_model is None:
            self._watch.check_fast_poles()
            shift = self._shift or model.processes.agree(first_shift(model))
            self._advance(*self._blind_plan(shift))
        lowest, self._idle = self.error, 0
        while self.error > tolerance or self._unresolved:
            is_spent = len(self) >= self._max_states or self._idle >= _PATIENCE
            if is_spent or model.processes.agree(should_stop(self.error, len(self))):
                return
            self._advance(*model.processes.agree(self._plan(tolerance)))
            self._idle += 1
            if self.error < _PROGRESS * lowest:
                lowest, self._idle = self.error, 0

    def small_model(self) -> SmallModel:
        factor, coordinates = self._factor, np.eye(len(self))[::-1].copy()
        rounding = self._model.solver.rounding
        return SmallModel(factor.normal_form(), self.error, factor.Z.combine, coordinates, rounding)

    def _blind_plan(self, shift: complex) -> tuple[complex, int, Array]:
        return shift, _FIRST_STEPS, np.eye(self._model.loads.shape[1])

    def _plan(self, tolerance: float) -> tuple[complex, int, Array]:
        """The next shift, the number of steps with it, and the input directions that they take."""
        if self.error <= tolerance:
            return self._blind_plan(self._unresolved)
        model, error_model, done = self._model, self._error_model, len(self)
        assert error_model is not None
        goal = max(error_model.energy * (_AIM * tolerance / self.error) ** 2, 1e-300)
        is_stalled = (self.error / self._previous_error) ** 2 > _STALLED
        may_be_complex = model.solver.complex_shifts and done + 2 <= self._max_states
        with threads_for(_WINDOW):
            directions = error_model.directions(_RESTING_SHARE * goal / model.loads.shape[1])
            count = directions.shape[1]
            setup_cost = model.solver.setup_cost / count
            shift, steps = next_shift(
                error_model, goal, self._shift, setup_cost, may_be_complex, is_stalled
            )
        # Stop before the error model goes stale.
        room = max(4 * count, min(done, self._factor.window) // 2)
        return shift, max(1, min(steps, room // (count * (2 if shift.imag else 1)))), directions

    def _advance(self, shift: complex, steps: int, directions: Array) -> None:
        if shift != self._shift or not len(self):
            self._move_to(shift, self._factor.R)
        room = self._max_states - len(self)
        directions = directions[:, : max(room // (2 if shift.imag else 1), 1)]
        steps = max(1, min(steps, room // directions.shape[1] // (2 if shift.imag else 1)))
        factor, gain = self._factor.extended(self._solve(), shift, steps, directions)
        if not math.isfinite(gain):
            raise ValueError("A is unstable: the ADI iteration diverges")
        probes = self._probes.with_slow_part(self._model, self._solve(), shift, factor.R)
        self._factor, self._probes = factor, probes
        self._lowest_shift = min(self._lowest_shift, abs(shift))
        if gain > _ALARMING_GAIN * (factor.squared_norm - gain) > 0:
            self._watch.search(shift, self._current_tolerance)
        self._assess(gain)

    def _assess(self, gain: float) -> None:
        factor = self._factor
        with threads_for(_WINDOW):
            noise = 0 if self._model.solver.is_exact else self._solve_tolerance
            error_model = ErrorModel(factor, self._probes.vectors, noise)
        # If the last estimate proved too low, distrust this one as much.
        expected = math.inf if self._error_model is None else max(self._error_model.energy, 1e-300)
        distrust = min(max(1.0, (gain + error_model.energy) / expected), _MOST_DISTRUST)
        missing = distrust * error_model.energy
        total = factor.squared_norm + missing
        self._error_model, self._previous_error = error_model, self.error
        unresolved = unresolved_rate(error_model.poles, self._lowest_shift, _REACH)
        self._unresolved = self._model.processes.agree(unresolved)
        self.error = self._model.processes.agree(math.sqrt(missing / total) if total else 1.0)

    def _move_to(self, shift: complex, R: Array) -> None:
        model = self._model
        sizes = [math.sqrt(np.trace(model.processes.inner(X, X))) for X in (model.loads, R)]
        looser = max(1.0, sizes[0] / max(sizes[1], 1e-300))
        self._current_tolerance = min(self._solve_tolerance * looser, _LOOSEST_SOLVE)
        self._shift = shift
        is_alarming = sizes[1] > _ALARMING_GROWTH * sizes[0] or self._idle > 2
        if is_alarming or self._watch.is_new(shift):
            self._watch.search(shift, self._current_tolerance)

    def _solve(self) -> Solve:
        return factorized(self._model, self._shift, self._current_tolerance)
