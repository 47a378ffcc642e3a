"""Modal damping of the modes above the focus, which a projection lumps into a few.

The ratio acts through √(mass⁻¹K). No residual shows the error in that, and a low shift lowers it
only slowly. So it is estimated apart, and a few solves at high shifts remove it.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np

from ..focus.frequency import Band, FrequencyFocus
from ..model import Model
from ..sampled_model import SampledModel
from .builder import Builder, SmallModel, StopTest
from .rational_krylov import RationalKrylov, projection
from .residual import Residual
from .subspace import Subspace

# Gauss's rule misses about a twelfth of what its last node adds to such a root. This allows more.
_LAST_NODE = 0.3
# The high shifts in turn, over the top of the focus, and the Krylov steps at each.
_SHIFTS, _STEPS = (10, 100, 3, 30, 1000, 300, 1e4), 8


def krylov_builder(
    model: Model, solve_tolerance: float, max_states: int, focus: FrequencyFocus | None
) -> Builder:
    """See ``RationalKrylov``."""
    krylov = RationalKrylov(model, solve_tolerance, max_states, focus)
    return HighModes(krylov, solve_tolerance, focus) if model.modal_damping else krylov


class HighModes:
    """A ``Builder`` that goes on where another has found the resonances."""

    def __init__(
        self, krylov: RationalKrylov, solve_tolerance: float, focus: FrequencyFocus | None
    ) -> None:
        self._krylov, self._solve_tolerance = krylov, solve_tolerance
        self._focus, self._range = focus, focus or Band(0, math.inf)
        # The subspace, its projection, the error of its high modes, and the shifts that it took.
        self._latest: tuple[Subspace, SampledModel, float, int] | None = None

    def __copy__(self) -> HighModes:
        twin = HighModes(copy.copy(self._krylov), self._solve_tolerance, self._focus)
        twin._latest = self._latest
        return twin

    def __len__(self) -> int:
        return 2 * len(self._latest[0]) if self._latest else len(self._krylov)

    @property
    def error(self) -> float:
        return math.hypot(self._krylov.error, self._latest[2] if self._latest else 0)

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        size, model = len(self._krylov), self._krylov.subspace.model
        if self._krylov.error > 0.7 * tolerance:
            self._latest = None
            self._krylov.refine(0.7 * tolerance, should_stop)
        if self._latest is None or len(self._krylov) > size:
            self._latest = self._first()
        while self._latest[2] > 0.7 * max(tolerance, self._krylov.error):
            space, small, _, count = self._latest
            if count == len(_SHIFTS) or model.processes.agree(should_stop(self.error, len(self))):
                return
            top = min(self._range.top, abs(small.poles).max())
            shift = model.processes.agree(_SHIFTS[count] * top)
            solve = model.factorize(shift, self._solve_tolerance)
            space = space.extended(solve, model.loads, _STEPS)
            better = space.sampled(self._range)
            change = self._change(space, better, small.with_modal_damping())
            self._latest = space, better, change / 2, count + 1

    def _first(self) -> tuple[Subspace, SampledModel, float, int]:
        """The first projection, with an error from the damping of its few highest modes."""
        space = self._krylov.projected_on
        small = space.sampled(self._range)
        if not self._krylov.error:  # every mode that the loads reach is there
            return space, small, 0.0, 0
        assert small.modes is not None
        count = small.inputs * space.model.outputs.blocks
        has_mass = small.modes.masses > 1e-12 * small.modes.masses.max()
        factors = np.ones(len(has_mass))
        factors[np.flatnonzero(has_mass)[-count:]] += _LAST_NODE
        return space, small, self._change(space, small, small.with_modal_damping(factors)), 0

    def _change(self, space: Subspace, small: SampledModel, other: SampledModel) -> float:
        residual = Residual(space, small.with_modal_damping(), 1, self._range)
        return space.model.processes.agree(math.sqrt(residual.changes(other).sum()))

    def small_model(self) -> SmallModel:
        if self._latest is None or not self._latest[3]:
            return replace(self._krylov.small_model(), error=self.error)
        return projection(*self._latest[:2], self._focus, self.error)
