"""Looking for unstable poles of a large model, with the factorizations that are made anyway."""

from collections.abc import Callable

import numpy as np

from .._common import EPS, Array
from ..equations.schur import UnstableError
from ..solvers.arnoldi import ritz_values
from ..solvers.factorizations import Solve
from ..solvers.pencil import Pencil, SolveError

# Arnoldi steps for fast poles, at real or early shifts, and at later complex ones. More finds
# poles further from the shift, for a solve each.
_FAST_STEPS, _STEPS, _LATE_STEPS = 20, 24, 8
# Shifts this far apart, on a scale from 0 to 1, see different poles. Lower looks more often.
_APART = 0.7
# Factorizations that may be spent on suspects alone.
_SPARE_FACTORIZATIONS = 4


class StabilityWatch:
    """Runs Arnoldi from a random vector, so it also sees poles that no input excites.

    A pole counts as unstable only once its residual is tiny. A pole that merely looks unstable
    is a suspect, and is settled by a factorization of its own.
    """

    def __init__(self, pencil: Pencil, tolerance: float) -> None:
        self._pencil, self._tolerance = pencil, tolerance
        self._is_cleared = pencil.is_plainly_stable()
        self._seen: tuple[complex, ...] = ()
        self._spare_factorizations = _SPARE_FACTORIZATIONS
        rates = abs(pencil.over_masses(pencil.A_diagonal[:, None]))
        self._margin = 8 * EPS * float(pencil.total(rates.sum(axis=0))[0]) / pencil.size

    def check_fast_poles(self) -> None:
        """Shifts follow the slow poles that make the output, and would miss these."""
        if not self._is_cleared:
            poles, doubts = self._ritz(self._pencil.times_lumped, _FAST_STEPS)
            self.settle(self._suspect(poles, doubts))

    def is_new(self, shift: complex) -> bool:
        """Whether this shift shows poles that the earlier ones did not."""
        return all(abs(shift - p) > _APART * abs(shift + np.conj(p)) for p in self._seen)

    def look(self, solve: Solve, shift: complex, tolerance: float) -> complex | None:
        """Raise if a pole near the shift is unstable. Returns a suspect, if there is one."""
        if self._is_cleared:
            return None
        self._seen += (shift,)
        steps = _STEPS if len(self._seen) <= 3 or not shift.imag else _LATE_STEPS
        values, residuals = self._ritz(lambda v: solve(self._pencil.times_E(v)), steps)
        poles, doubts = (
            shift - 1 / values,
            (residuals + max(EPS, tolerance) * abs(values).max()) / abs(values) ** 2,
        )
        is_sharp = doubts <= max(1e-10, 10 * self._tolerance) * np.maximum(abs(poles), abs(shift))
        is_unstable = is_sharp & (poles.real - 10 * doubts > -self._margin - 1e-9 * abs(poles))
        if is_unstable.any():
            raise UnstableError(max(poles[is_unstable], key=np.real))
        # A sharp pole on the axis cannot be told from a stable one at this distance.
        poles = np.where(is_sharp & (abs(poles.real) < 20 * doubts), poles + 40 * doubts, poles)
        return self._suspect(poles, doubts)

    def settle(self, suspect: complex | None) -> None:
        factorize, tolerance = self._pencil.factorize, self._tolerance
        while suspect is not None and self._spare_factorizations:
            self._spare_factorizations -= 1
            is_real = abs(suspect.imag) < 1e-3 * abs(suspect) or not self._pencil.complex_shifts
            shift = (suspect.real if is_real else suspect) * (1 + 1e-4)
            try:
                suspect = self.look(factorize(shift, tolerance), shift, tolerance)
            except (SolveError, np.linalg.LinAlgError) as error:
                raise ValueError(
                    f"A seems unstable: the system has an eigenvalue near {shift:.4g}, "
                    "and the shifted solve fails there"
                ) from error

    def _suspect(self, poles: Array, doubts: Array) -> complex | None:
        best = np.argmax(poles.real - doubts)
        is_suspect = self._spare_factorizations and poles[best].real > doubts[best]
        return complex(poles[best]) if is_suspect else None

    def _ritz(self, operator: Callable[[Array], Array], steps: int) -> tuple[Array, Array]:
        pencil = self._pencil
        return pencil.agree(ritz_values(operator, pencil.random_vector(), steps, pencil.inner))
