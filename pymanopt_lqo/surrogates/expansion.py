"""Growing the Laguerre expansion of a large model until it is accurate enough."""

import math

import numpy as np

from .._common import Array
from .._threads import threads_for
from ..equations.normal_form import NormalForm
from ..equations.schur import SchurForm, UnstableError
from ..solvers.factorizations import Solve
from ..solvers.pencil import Pencil
from .builder import SmallModel, StopTest
from .probes import Probes, output_probes
from .remainder import Remainder
from .shifts import first_shift, next_shift, unresolved_rate
from .stability import StabilityWatch
from .terms import Terms

# Columns that the model of the remainder sees, and fewer where it has no resonances to find.
# More ranks shifts better, at a cubic cost.
_WINDOW, _REAL_WINDOW = 400, 250
# Rounds without a gain of 1 % before giving up. More outlasts plateaus, but also rounding.
_PATIENCE, _PROGRESS = 60, 0.99
# Steps with the first shift. More gives a better first plan, at a shift that is only a guess.
_FIRST_STEPS = 4
# So few steps tell poles apart down to this many times below the shift. Lower costs factorizations.
_REACH = 20
# Plans aim at this share of the error that is wanted. Higher saves columns, and risks another round.
_AIM = 0.8
# An input direction rests while it holds less than this share of the goal. Higher saves solves.
_RESTING_SHARE = 0.1
# At this many columns a step costs twice its solve. Lower changes shifts more readily.
_COLUMNS_PER_SOLVE = 300
# A round that leaves more than this share of the squared error has stalled.
_STALLED = 0.72
# The most by which an estimate is raised after the last one proved too low.
_MOST_DISTRUST = 100
# Growth of the squared norm in a round, or of R, that calls for a look at the poles.
_ALARMING_GAIN, _ALARMING_GROWTH = 100, 10
# Solves on a small R may be loose, but not beyond this. Looser is faster, and blurs the poles.
_LOOSEST_SOLVE = 1e-3


class Expansion:
    """A ``Builder`` that chooses shifts and factorizes for them.

    Args:
        pencil: The large model.
        solve_tolerance: The relative residual of the first solves. Later ones, on what is
            left of B, may be looser.
        max_states: The most columns to compute.
        start: The first shift and its solves, if they are at hand and the model is surely stable.
    """

    def __init__(
        self,
        pencil: Pencil,
        solve_tolerance: float,
        max_states: int,
        start: tuple[float, Solve] | None = None,
    ) -> None:
        self._terms = Terms.none(pencil, _REAL_WINDOW if pencil.is_self_adjoint else _WINDOW)
        self.error, self.factorizations = 1.0, 0
        self._pencil, self._solve_tolerance, self._max_states = pencil, solve_tolerance, max_states
        self._watch = StabilityWatch(pencil, solve_tolerance)
        self._probes = Probes(output_probes(pencil))
        self._shift: complex = start[0] if start else 0
        self._solve = start[1] if start else None
        self._current_tolerance = solve_tolerance
        self._idle, self._previous_error = 0, math.inf
        self._remainder: Remainder | None = None
        self._lowest_shift, self._unresolved = math.inf, 0.0

    def __len__(self) -> int:
        return len(self._terms)

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        pencil = self._pencil
        if self._remainder is None:
            self._watch.check_fast_poles()
            self._advance(*self._blind_plan(self._shift or pencil.agree(first_shift(pencil))))
        lowest, self._idle = self.error, 0
        while self.error > tolerance or self._unresolved:
            is_spent = len(self) >= self._max_states or self._idle >= _PATIENCE
            if is_spent or pencil.agree(should_stop(self.error, len(self))):
                return
            self._advance(*pencil.agree(self._plan(tolerance)))
            self._idle += 1
            if self.error < _PROGRESS * lowest:
                lowest, self._idle = self.error, 0

    def model(self) -> SmallModel:
        """Reversing the order of the states makes the state matrix upper triangular."""
        terms = self._terms
        a, q = terms.state_matrix(len(terms))[::-1, ::-1].copy(), terms.q[::-1].copy()
        C, M = terms.C[:, ::-1].copy(), terms.M[:, ::-1, ::-1].copy()
        form = NormalForm(a, q, C, M, SchurForm(a))
        return SmallModel(
            form, self.error, terms.Z.combine, np.eye(len(a))[::-1].copy(), self._pencil.rounding
        )

    def release(self) -> None:
        self._solve = None
        self._pencil.release()

    def _blind_plan(self, shift: complex) -> tuple[complex, int, Array]:
        return shift, _FIRST_STEPS, np.eye(self._pencil.B.shape[1])

    def _plan(self, tolerance: float) -> tuple[complex, int, Array]:
        """The next shift, the number of steps with it, and the input directions that they take."""
        if self.error <= tolerance:
            return self._blind_plan(self._unresolved)
        pencil, remainder, done = self._pencil, self._remainder, len(self)
        assert remainder is not None
        goal = max(remainder.energy * (_AIM * tolerance / self.error) ** 2, 1e-300)
        is_stalled = (self.error / self._previous_error) ** 2 > _STALLED
        with threads_for(_WINDOW):
            directions = remainder.directions(_RESTING_SHARE * goal / pencil.B.shape[1])
            count = directions.shape[1]
            # A column costs more the more columns it must be multiplied with.
            setup_cost = pencil.setup_cost / count / (1 + done / _COLUMNS_PER_SOLVE)
            shift, steps = next_shift(
                remainder, goal, self._shift, setup_cost, pencil.complex_shifts, is_stalled
            )
        # Stop before the model of the remainder goes stale.
        room = min(max(4 * count, min(done, self._terms.window) // 2), self._max_states - done)
        return shift, max(1, min(steps, room // (count * (2 if shift.imag else 1)))), directions

    def _advance(self, shift: complex, steps: int, directions: Array) -> None:
        if shift != self._shift or self._solve is None:
            self._move_to(shift, self._terms.R)
        assert self._solve is not None
        terms, gain = self._terms.extended(self._solve, shift, steps, directions)
        if not math.isfinite(gain):
            raise ValueError("A is unstable: the expansion of its impulse response diverges")
        probes = self._probes.with_slow_part(self._pencil, self._solve, shift, terms.R)
        self._terms, self._probes = terms, probes
        self._lowest_shift = min(self._lowest_shift, abs(shift))
        if gain > _ALARMING_GAIN * (terms.squared_norm - gain) > 0:
            self._look()
        self._assess(gain)

    def _assess(self, gain: float) -> None:
        terms = self._terms
        with threads_for(_WINDOW):
            noise = 0 if self._pencil.is_exact else self._solve_tolerance
            remainder = Remainder(terms, self._probes.vectors, noise)
        # If the last estimate proved too low, distrust this one as much.
        expected = math.inf if self._remainder is None else max(self._remainder.energy, 1e-300)
        distrust = min(max(1.0, (gain + remainder.energy) / expected), _MOST_DISTRUST)
        missing = distrust * remainder.energy
        total = terms.squared_norm + missing
        self._remainder, self._previous_error = remainder, self.error
        unresolved = unresolved_rate(remainder.poles, self._lowest_shift, _REACH)
        self._unresolved = self._pencil.agree(unresolved)
        self.error = self._pencil.agree(math.sqrt(missing / total) if total else 1.0)

    def _move_to(self, shift: complex, R: Array) -> None:
        pencil = self._pencil
        sizes = [math.sqrt(np.trace(pencil.inner(X, X))) for X in (pencil.B, R)]
        looser = max(1.0, sizes[0] / max(sizes[1], 1e-300))
        self._current_tolerance = tolerance = min(self._solve_tolerance * looser, _LOOSEST_SOLVE)
        self._shift, self._solve = shift, self._solve if shift == self._shift else None
        while True:
            if self._solve is None:
                self._factorize(shift, tolerance)
            is_alarming = sizes[1] > _ALARMING_GROWTH * sizes[0] or self._idle > 2
            if not ((is_alarming or self._watch.is_new(shift)) and self._look()):
                return

    def _factorize(self, shift: complex, tolerance: float) -> None:
        try:
            self._solve = self._pencil.factorize(shift, tolerance)
        except np.linalg.LinAlgError:
            raise UnstableError(complex(shift)) from None
        self.factorizations += 1

    def _look(self) -> bool:
        """For unstable poles. True if settling a suspect took the factorization's place."""
        assert self._solve is not None
        suspect = self._watch.look(self._solve, self._shift, self._current_tolerance)
        if suspect is not None:
            self._solve = None
            self._watch.settle(suspect)
        return suspect is not None
