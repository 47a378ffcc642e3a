"""Growing the Laguerre expansion of a large model until it is accurate enough."""

import math
from collections.abc import Callable

import numpy as np

from .._common import Array
from .._threads import threads_for
from ..equations.schur import unstable_error
from ..solvers.pencil import Pencil
from .remainder import Remainder, output_probes
from .shifts import first_shift, next_shift, parting_steps
from .stability import StabilityWatch
from .terms import Series

_WINDOW = 400  # columns that the model of the remainder sees
_PATIENCE = 60  # rounds without progress, as when rounding has taken over


class Expansion:
    """Chooses shifts, holds one factorization at a time, and estimates the error.

    Args:
        pencil: The large model.
        solve_tolerance: The relative residual of the first solves. Later ones, on what is
            left of B, may be looser.
        max_states: The most columns to compute.

    Attributes:
        series: The terms so far.
        error: An estimate of their relative H2 error.
        factorizations: How many were made for the series.
    """

    def __init__(self, pencil: Pencil, solve_tolerance: float, max_states: int) -> None:
        self.series, self.error, self.factorizations = Series(pencil, _WINDOW), 1.0, 0
        self._pencil, self._solve_tolerance, self._max_states = pencil, solve_tolerance, max_states
        self._watch = StabilityWatch(pencil, solve_tolerance)
        self._probes = output_probes(pencil)
        self._shift: complex = 0.0
        self._current_tolerance = solve_tolerance
        self._idle, self._has_lingered = 0, False
        self._solve: Callable[[Array], Array] | None = None
        self._remainder: Remainder | None = None

    def refine(self, tolerance: float, should_stop: Callable[[float], bool]) -> None:
        """Add terms until ``error`` ≤ ``tolerance``, room or progress ends, or it should stop."""
        pencil, series = self._pencil, self.series
        if self._remainder is None:
            self._watch.check_fast_poles()
            inputs = pencil.B.shape[1]
            self._advance(pencil.agree(first_shift(pencil)), 4, np.eye(inputs))
        lowest, self._idle = self.error, 0
        while self.error > tolerance and len(series) < self._max_states and self._idle < _PATIENCE:
            if pencil.agree(should_stop(self.error)):
                return
            self._advance(*pencil.agree(self._plan(tolerance)))
            self._idle += 1
            if self.error < 0.99 * lowest:
                lowest, self._idle = self.error, 0

    def release(self) -> None:
        """Free the factorization."""
        self._solve = None
        self._pencil.release()

    def _plan(self, tolerance: float) -> tuple[complex, int, Array]:
        pencil, remainder = self._pencil, self._remainder
        assert remainder is not None
        goal = max(remainder.energy * (0.8 * tolerance / self.error) ** 2, 1e-300)
        with threads_for(_WINDOW):
            directions = remainder.directions(0.1 * goal / pencil.B.shape[1])
            count = directions.shape[1]
            # A column costs more the more columns it must be multiplied with.
            setup_cost = pencil.setup_cost / (1 + len(self.series) / 300)
            shift, steps = next_shift(
                remainder, goal, self._shift, setup_cost / count, pencil.complex_shifts
            )
            if shift != self._shift and self._solve is not None and not self._has_lingered:
                self._has_lingered = True
                if extra := parting_steps(remainder, goal, self._shift, setup_cost / count):
                    shift, steps = self._shift, extra
        # Look again before the model of the remainder goes stale.
        done, width = len(self.series), count * (2 if shift.imag else 1)
        room = min(max(4 * count, min(done // 2, _WINDOW // 2)), self._max_states - done)
        return shift, max(1, min(steps, room // width)), directions

    def _advance(self, shift: complex, steps: int, directions: Array) -> None:
        series = self.series
        if shift != self._shift or self._solve is None:
            self._factorize(shift)
        assert self._solve is not None
        gain = series.extend(self._solve, shift, steps, directions)
        if not math.isfinite(gain):
            raise ValueError("A is unstable: the expansion of its impulse response diverges")
        if gain > 100 * (series.squared_norm - gain) > 0:
            self._watch.look(self._solve, shift, self._current_tolerance)
        with threads_for(_WINDOW):
            noise = 0 if self._pencil.is_exact else self._solve_tolerance
            remainder = Remainder(series, self._probes, noise)
        # If the last estimate proved too low, distrust this one as much.
        expected = math.inf if self._remainder is None else max(self._remainder.energy, 1e-300)
        distrust = min(max(1.0, (gain + remainder.energy) / expected), 100)
        missing = distrust * remainder.energy
        total = series.squared_norm + missing
        self._remainder = remainder
        self.error = self._pencil.agree(math.sqrt(missing / total) if total else 1.0)

    def _factorize(self, shift: complex) -> None:
        pencil = self._pencil
        sizes = [math.sqrt(np.trace(pencil.inner(X, X))) for X in (pencil.B, self.series.R)]
        looser = max(1.0, sizes[0] / max(sizes[1], 1e-300))
        self._current_tolerance = tolerance = min(self._solve_tolerance * looser, 1e-3)
        while True:
            self._solve = None
            try:
                self._solve = pencil.factorize(shift, tolerance)
            except np.linalg.LinAlgError:
                raise unstable_error(complex(shift)) from None
            self._shift, self._has_lingered = shift, False
            self.factorizations += 1
            is_alarming = sizes[1] > 10 * sizes[0] or self._idle > 2
            if not (is_alarming or self._watch.is_new(shift)):
                return
            suspect = self._watch.look(self._solve, shift, tolerance)
            if suspect is None:
                return
            self._solve = None
            self._watch.settle(suspect)
