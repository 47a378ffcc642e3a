"""Ever better small models of one large model, with the work kept between them."""

import copy
import math
import threading

import numpy as np

from ..._common import Array
from ...linalg.dense.schur import UnstableError
from ..first_order import first_order
from ..focus.focus import Focus
from ..focus.frequency import FrequencyFocus
from ..local.dense import DenseAnalysis
from ..model import Model, Stability
from .adi import LowRankADI
from .builder import FINEST, HARMLESS_ROUNDING, Builder, SmallModel, StopTest
from .dissipative import SingleShiftThenADI
from .high_modes import krylov_builder
from .rational_krylov import exact_model
from .rescaled import Rescaled

# More columns resolve more resonances, but the dense work on them grows with the cube.
MOST_COLUMNS = 3000
# By default the long vectors hold at most this many numbers (4 GB), yet at least 200 columns.
_MOST_ENTRIES = 5e8
# Iterative solves are this much more accurate than the model: less is faster, and noisier.
_SOLVE_MARGIN = 100
# Iterative solves start accurate enough for this error. Higher is faster, but may mean a restart.
EVENTUAL_GOAL = 1e-8
# ``accurate`` insists on the first error, and seeks the second with up to so many columns.
NEEDED_ERROR, _WANTED_ERROR, _CHEAP_COLUMNS = 1e-5, 1e-7, 600
# How much faster the error may yet come to fall. Higher waits longer before going dense.
_SPEED_UP = 2
# A builder's model stays if the dense one rounds by this many times its error, a mere estimate.
_DISTRUST = 10


class Refiner:
    """Owns the builder. Threads may share it: they take turns, and its models are immutable.

    Args:
        model: The large model.
        dense: The same as dense matrices: the way out if the builder does not converge, or None.
        max_states: The most long vectors. By default 3000, or what fits in 4 GB.
            0 goes straight to the dense analysis.
        focus: What errors are measured in. None is the H2 norm.
    """

    def __init__(
        self,
        model: Model,
        dense: DenseAnalysis | None,
        max_states: int | None = None,
        focus: Focus | None = None,
    ) -> None:
        self.focus = focus
        self.model, self._dense, self._max_states = model, dense, max_states
        self._builder: Builder | None = None
        self._latest: SmallModel | None = None
        self._weighted: tuple[Array, Refiner] | None = None
        self._reach = math.inf  # the lowest error that the builder's solves allow
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, object]:
        with self._lock:
            return {**vars(self), "_lock": None, "_builder": copy.copy(self._builder)}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__ = {**state, "_lock": threading.RLock()}

    @property
    def is_exact(self) -> bool:
        """Whether the model is small enough to stand for itself."""
        return self._max_states == 0

    def refine(
        self,
        tolerance: float,
        should_stop: StopTest = lambda error, states: False,
        eventual: float | None = None,
    ) -> SmallModel:
        """Reach ``tolerance`` if possible. ``eventual`` is a guess of the last one to be asked."""
        tolerance = max(tolerance, FINEST)
        with self._lock:
            if self._latest is not None and self._latest.error <= tolerance:
                return self._latest
            if self.is_exact:
                self._latest = self._exact()
                return self._latest
            builder = self._builder_for(tolerance, eventual or tolerance)
            before = len(builder), builder.error
            builder.refine(tolerance, self._giving_up(tolerance, should_stop))
            is_done = builder.error <= max(tolerance, HARMLESS_ROUNDING) or self._dense is None
            if not (is_done or should_stop(builder.error, self.model.size)):
                exact, error = self._exact(), math.hypot(builder.error, self.model.solver.rounding)
                # Solves keep a tiny response that a Schur form may round away.
                if exact.rounding <= max(_DISTRUST * error, HARMLESS_ROUNDING):
                    self._latest = exact
                    return exact
            if self._latest is None or (len(builder), builder.error) != before:
                self._latest = builder.small_model()
            return self._latest

    def _exact(self) -> SmallModel:
        assert self._dense is not None
        return exact_model(self.model, self._dense, self.focus)

    def _giving_up(self, tolerance: float, should_stop: StopTest) -> StopTest:
        """A test that also stops once the error falls too slowly to beat the dense analysis."""

        def test(error: float, states: int) -> bool:
            limit, gained = self._max_states or 0, -math.log(min(error, 1))
            is_hopeless = gained * limit * _SPEED_UP < -math.log(tolerance) * states
            is_lost = self._dense is not None and states > limit / 3 and is_hopeless
            return should_stop(error, states) or is_lost

        return test

    def accurate(self, gain: float = 1) -> SmallModel:
        """A model for norms and simulation, whose error will be magnified by ``gain``."""
        wanted = max(_WANTED_ERROR / gain, FINEST)
        self.refine(NEEDED_ERROR, eventual=wanted)
        self.refine(wanted, lambda _, states: states > _CHEAP_COLUMNS)
        # Those further steps may have shown that the first estimate was too low.
        return self.refine(NEEDED_ERROR, eventual=wanted)

    def weighted(self, weights: Array) -> "Refiner":
        """One with each output multiplied by its weight.

        The latest is remembered, so that further orders share its work.
        """
        with self._lock:
            known, latest = self._weighted or (np.ones(len(weights)), self)
            if np.allclose(known, weights, 1e-12, 0):
                return latest
            outputs, dense = self.model.outputs.weighted(weights), self._dense
            dense = dense and DenseAnalysis(dense.dynamics, dense.given_B, outputs.C, outputs.M)
            twin = Refiner(latest.model.with_outputs(outputs), dense, self._max_states, self.focus)
            self._weighted = weights, twin
            return twin

    def for_inputs(self, chosen: Array, focus: Focus) -> "Refiner":
        """A new one with only these inputs, which shares the model's factorization."""
        dense = self._dense and self._dense.for_inputs(chosen)
        return Refiner(self.model.for_inputs(chosen), dense, self._max_states, focus)

    def salvage(self) -> SmallModel:
        """The small model that was ready at Ctrl-C. If there is none, the interrupt goes on."""
        with self._lock:
            if not self._builder or not (found := self._builder.small_model()).form.squared_norm:
                raise KeyboardInterrupt
            self._latest = found
            return found

    def lift(self, small: SmallModel, states: Array) -> Array:
        """The large model's states for these of a small one. Every process must call it."""
        return small.combine(self.model.processes.agree(small.coordinates @ states))

    def release(self) -> None:
        """Free the factorization that a further refinement could have used."""
        with self._lock:
            self.model.release()

    def _builder_for(self, tolerance: float, eventual: float) -> Builder:
        """The builder so far, unless its solves were too loose for this tolerance."""
        model = self.model
        if self._builder is None or tolerance < self._reach:
            wanted = max(min(tolerance, eventual) / _SOLVE_MARGIN, 1e-14)
            solve_tolerance = 0 if model.solver.is_exact else wanted
            self._reach = 10 * solve_tolerance
            limit = self._max_states or most_states(model)
            self._builder = _new_builder(model, solve_tolerance, limit, self.focus)
        return self._builder


def most_states(model: Model) -> int:
    """The default limit on a small model."""
    return model.processes.agree(
        min(MOST_COLUMNS, max(200, int(_MOST_ENTRIES / max(len(model.loads), 1))))
    )


def _new_builder(model: Model, solve_tolerance: float, limit: int, focus: Focus | None) -> Builder:
    # ADI would have to resolve every pole, in the focus or not.
    if isinstance(focus, FrequencyFocus) and focus.rate:
        return krylov_builder(model, solve_tolerance, limit, focus)
    if model.stability is Stability.FREE:
        raise UnstableError(0j)
    is_dissipative = model.stability is Stability.DISSIPATIVE
    builder: Builder
    if is_dissipative and model.degree == 2:
        builder = krylov_builder(model, solve_tolerance, limit, None)
    elif is_dissipative and model.solver.is_exact:  # iterations gain from further shifts
        builder = SingleShiftThenADI(first_order(model), limit)
    else:
        builder = LowRankADI(first_order(model), solve_tolerance, limit)
    return builder if focus is None else Rescaled(builder, focus)
