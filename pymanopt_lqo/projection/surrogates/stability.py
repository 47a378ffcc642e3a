"""Looking for unstable poles of a large model, with the factorizations that are made anyway."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._common import EPS, Array
from ...linalg.dense.schur import UnstableError
from ...linalg.sparse.arnoldi import ritz_values
from ...linalg.sparse.solver import Solve, SolveError
from ..first_order import FirstOrderModel
from ..model import Stability

# Arnoldi steps for fast poles, at real or early shifts, and at later complex ones. More finds
# poles further from the shift, for a solve each.
_FAST_STEPS, _STEPS, _LATE_STEPS = 20, 24, 8
# Shifts this far apart, on a scale from 0 to 1, see different poles. Lower searches more often.
_APART = 0.7
# Factorizations that may be spent on vague suspects, and on sharp ones too.
_SPARE_FACTORIZATIONS = 4, 12
# A suspect's own shift is this far from it. Closer confirms faster, and strains the solver.
_OFFSET = 1e-4


def factorized(model: FirstOrderModel, shift: complex, tolerance: float) -> Solve:
    """A shift right of the axis can be singular only on an unstable pole."""
    try:
        return model.factorize(shift, tolerance)
    except np.linalg.LinAlgError:
        raise UnstableError(complex(shift)) from None


class StabilityWatch:
    """Runs Arnoldi from a random vector, so it also sees poles that no input excites.

    Arnoldi only names suspects: for a non-normal operator a small residual proves nothing. A pole
    counts as unstable once inverse iteration next to it stands still, which no units can feign.
    """

    def __init__(self, model: FirstOrderModel, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        self._is_cleared = model.stability in (Stability.DISSIPATIVE, Stability.STABLE)
        self._seen: tuple[complex, ...] = ()
        self._spent = 0
        rates = abs(model.A.diagonal / np.where(model.masses, model.masses, np.inf))[:, None]
        self._margin = 8 * EPS * float(model.processes.total(rates.sum(axis=0))[0]) / model.size

    def check_fast_poles(self) -> None:
        """Look for fast unstable poles. The shifts follow the slow poles, and would miss them."""
        if not self._is_cleared:
            for suspect in self._model.suspects:
                self._settle(suspect)
            poles, doubts = self._ritz(self._model.rough_derivative, _FAST_STEPS)
            self._settle(self._suspect(poles, doubts, np.zeros(len(poles), bool)))

    def is_new(self, shift: complex) -> bool:
        """Whether this shift shows poles that the earlier ones did not."""
        return all(abs(shift - p) > _APART * abs(shift + np.conj(p)) for p in self._seen)

    def search(self, shift: complex, tolerance: float) -> None:
        """Raise if there is an unstable pole near the shift."""
        if not self._is_cleared:
            self._settle(self._near(shift, tolerance))

    def _near(self, shift: complex, tolerance: float) -> complex | None:
        """A pole that may be unstable, if there is one."""
        solve = factorized(self._model, shift, tolerance)
        self._seen += (shift,)
        steps = _STEPS if len(self._seen) <= 3 or not shift.imag else _LATE_STEPS
        values, residuals = self._ritz(lambda v: solve(self._model.E @ v), steps)
        # An infinite pole, of a singular E, is a zero here.
        is_finite = abs(values) > 1e-7 * abs(values).max()
        values, residuals = values[is_finite], residuals[is_finite]
        poles = shift - 1 / values
        doubts = (residuals + max(EPS, tolerance) * abs(values).max()) / abs(values) ** 2
        is_sharp = doubts <= max(1e-10, 10 * self._tolerance) * np.maximum(abs(poles), abs(shift))
        # A sharp pole on the axis cannot be told from a stable one at this distance.
        slack = np.where(is_sharp, 40 * doubts + self._margin + 1e-9 * abs(poles), 0)
        suspect = self._suspect(poles + slack, doubts, is_sharp)
        if suspect is not None and not self._can_shift_to(suspect):
            is_unstable = is_sharp & (poles.real > 10 * doubts - slack)
            if is_unstable.any():
                raise UnstableError(max(poles[is_unstable], key=np.real))
        return suspect

    def _settle(self, suspect: complex | None) -> None:
        """Raise if the suspect is an unstable pole. This takes factorizations of its own."""
        while suspect is not None:
            self._spent += 1
            is_real = (
                abs(suspect.imag) < 1e-3 * abs(suspect) or not self._model.solver.complex_shifts
            )
            shift = (suspect.real if is_real else suspect) * (1 + _OFFSET)
            try:
                self._confirm(factorized(self._model, shift, self._tolerance), shift)
                suspect = self._near(shift, self._tolerance)
            except SolveError as error:
                raise ValueError(
                    f"A seems unstable: the system has an eigenvalue near {shift:.4g}, "
                    "and the shifted solve fails there"
                ) from error

    def _can_shift_to(self, pole: complex) -> bool:
        return self._model.solver.complex_shifts or abs(pole.imag) < 1e-3 * abs(pole)

    def _confirm(self, solve: Solve, shift: complex) -> None:
        poles, residuals = np.array(list(self._inverse_iteration(solve, shift, 6))[-3:]).T
        pole, spread = self._model.processes.agree((poles[-1], abs(poles - poles[-1]).max()))
        is_still = spread <= max(1e-2 * abs(pole - shift), 1e-4 * abs(pole), self._margin)
        # Far from a crowd of poles, the quotient stands still although the vector does not.
        is_still &= abs(residuals[-1] * (pole - shift)) <= max(0.05 * abs(pole), 0.01 * abs(shift))
        if is_still and pole.real - 3 * spread > -self._margin - 1e-9 * abs(pole):
            raise UnstableError(complex(pole))

    def _inverse_iteration(
        self, solve: Solve, shift: complex, steps: int
    ) -> Iterator[tuple[complex, float]]:
        """Each step's pole, and how far its vector is from an eigenvector."""
        model, v = self._model, self._model.processes.random_vector(len(self._model.loads))
        for _ in range(steps):
            v = v / np.sqrt(model.processes.inner(v.conj(), v).real.item())
            v, before = solve(model.E @ v), v
            quotient = model.processes.inner(before.conj(), v).item() or 1e-300
            gap = v - quotient * before
            residual = np.sqrt(model.processes.inner(gap.conj(), gap).real.item()) / abs(quotient)
            yield shift - 1 / quotient, residual

    def _suspect(self, poles: Array, doubts: Array, is_sharp: Array) -> complex | None:
        is_affordable = self._spent < np.where(is_sharp, *_SPARE_FACTORIZATIONS[::-1])
        is_suspect = is_affordable & (poles.real > doubts)
        if (is_suspect & is_sharp).any():
            is_suspect &= is_sharp
        best = np.argmax(np.where(is_suspect, poles.real - doubts, -np.inf))
        return complex(poles[best]) if is_suspect[best] else None

    def _ritz(self, operator: Callable[[Array], Array], steps: int) -> tuple[Array, Array]:
        """Ritz values and residuals, in units that the operator itself balances."""
        model = self._model
        random = model.processes.random_vector(len(model.loads))
        signs = np.hstack([np.sign(random), np.sign(np.sin(1e3 * random))])
        sizes = np.ones((len(signs), 1))
        for _ in range(2):
            images = np.linalg.norm(operator(sizes * signs), axis=1, keepdims=True)
            # The geometric mean also balances states that the operator merely swaps.
            sizes = np.sqrt(sizes * np.where(images > 0, images, sizes * images.mean() + 1e-300))
        found = ritz_values(
            lambda v: operator(sizes * v) / sizes, random, steps, model.processes.inner
        )
        return model.processes.agree(found)
