"""Growing a Galerkin projection of a large model until its residual is small enough."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from ..._common import Array
from ...linalg.dense.schur import UnstableError
from ..damping import Viscoelastic
from ..first_order import first_order
from ..focus.focus import Focus
from ..focus.form import FocusedForm
from ..focus.frequency import Band, FrequencyFocus
from ..local.dense import DenseAnalysis
from ..local.dynamics import Dynamics
from ..model import Model, Role
from ..sampled_model import SampledModel
from .builder import HARMLESS_ROUNDING, SmallModel, StopTest
from .estimate import Estimate
from .probes import observed_states
from .residual import Residual
from .subspace import Subspace

# Vectors before the first error estimate, and their least and most growth between two.
# Faster growth saves estimates, and overshoots.
_FIRST_VECTORS, _GROWTH = 12, (0.06, 0.5)
# Within this factor of the tolerance, strides at most double.
_CLOSE = 3
# A direction of the residual rests while its error is below this share of the strongest one's.
_RESTING = 0.1
# Estimates without a gain of 10 % before giving up, once the model is roughly right.
_PATIENCE, _ROUGHLY_RIGHT = 5, 1e-7
# An error this many times above or below the shift calls for a new one.
_FAR = 4
# A complex shift's real part, over its frequency. Higher serves a wider range, each part less.
_OFF_AXIS = 0.02
# Where poles span too many decades for a Schur form, the fastest are moved to these multiples of
# the lowest frequency.
_SLOWED = 3e5, 1e6


class RationalKrylov:
    """A ``Builder`` on rational Krylov spaces, which it restarts from the residual.

    The spaces are Ruhe's. With Rayleigh damping this is the shift-and-invert Lanczos method, and
    dashpots and further loads add directions.

    Args:
        model: The large model.
        solve_tolerance: The relative residual of the solves.
        max_states: The most states of the small model.
        focus: What the error is measured in. None is the H2 norm of a stable structure.
    """

    def __init__(
        self,
        model: Model,
        solve_tolerance: float,
        max_states: int,
        focus: FrequencyFocus | None,
    ) -> None:
        self.error = 1.0
        self._model, self._solve_tolerance = model, solve_tolerance
        self.subspace = Subspace.empty(model)
        self._most = max(max_states // model.degree, 1)
        self._focus, self._range = focus, focus or Band(0, math.inf)
        self._shift: complex = first_band_shift(model, self._range)
        low, high = self._range.span
        if has_varying_part(model) and high < _FAR * low:  # the modulus there shapes the modes
            self._shift = complex(_OFF_AXIS, 1) * self._range.centre
        if (velocity := model.massless_velocity) is not None:  # the small model needs it too
            self.subspace = self.subspace.extended(np.asarray, velocity, 1)
        if (influence := model.outputs.influence) is not None:
            self.subspace = self.subspace.extended(np.asarray, influence, 1)
        self._small: SampledModel | None = None
        self._estimate: Estimate | None = None
        self._history: tuple[tuple[int, float], ...] = ()  # sizes and errors
        self._moved_at = 0
        self._floor = math.inf  # the error at which more columns ceased to help
        self._probes = min(model.loads.shape[1], 32) + 1

    def __len__(self) -> int:
        return self._model.degree * len(self._small.shapes) if self._small else 0

    def refine(self, tolerance: float, should_stop: StopTest) -> None:
        model = self._model
        if self._small is None:
            loads = self._first_loads()
            self._advance(loads, _FIRST_VECTORS * loads.shape[1] // model.loads.shape[1])
        lowest, idle = self.error, 0
        while self.error > tolerance and len(self.subspace) < self._most:
            assert self._estimate is not None and self._small is not None
            if model.processes.agree(should_stop(self.error, len(self))):
                return
            shift, vectors = model.processes.agree(self._plan(self._estimate, tolerance))
            if idle:  # rounding may have taken over, and then a long stride is all waste
                vectors = min(vectors, _FIRST_VECTORS // 2)
            if shift != self._shift:
                self._shift, self._history = shift, self._history[-1:]
                self._moved_at = len(self.subspace)
            directions, errors = self._estimate.directions, self._estimate.errors
            ahead = self.subspace.V.array[:, len(self._small.shapes) :]
            start = ahead @ directions[:, errors >= _RESTING * errors[0]]
            self._advance(model.mass @ start, vectors)
            idle = idle + 1 if _ROUGHLY_RIGHT > self.error > 0.9 * lowest else 0
            lowest = min(lowest, self.error)
            # So low down, a round without gain shows rounding, which more columns make worse.
            if idle == _PATIENCE or (idle and lowest <= HARMLESS_ROUNDING):
                self._floor = min(self._floor, lowest)
                return

    def small_model(self) -> SmallModel:
        assert self._small is not None
        found = projection(self.projected_on, self._small, self._focus, self.error)
        is_at_floor = self._focus is not None and self.error >= self._floor
        return replace(found, rounding=max(found.rounding, self.error)) if is_at_floor else found

    @property
    def projected_on(self) -> Subspace:
        """The subspace without the columns that only served the estimate."""
        assert self._small is not None
        return self.subspace.on(self.subspace.V.leading(len(self._small.shapes)))

    def _first_loads(self) -> Array:
        """The loads to start from; and near ω = 0 what the outputs see, for a hidden slow pole."""
        model = self._model
        if model.processes.everywhere(model.loads == 0):  # then any basis is exact
            return model.processes.random_vector(len(model.loads))
        if model.degree > 1 or self._range.span[0]:
            return model.loads
        return np.hstack([model.loads, model.mass @ observed_states(first_order(model))])

    def _check_poles(self, small: SampledModel) -> None:
        """Raise at a rigid or undamped mode, once its pole has stopped moving between steps."""
        earlier = np.zeros(1) if self._small is None else np.append(self._small.poles, 0)
        undamped = small.poles[small.poles.real >= -1e-12 * abs(small.poles)]
        settled = [p for p in undamped if abs(earlier - p).min() <= 1e-9 * abs(p)]
        if settled := self._model.processes.agree(settled):
            if self._focus is None:
                raise UnstableError(complex(min(settled, key=abs)))
            self._focus.check(np.array(settled), 0)

    def _plan(self, estimate: Estimate, tolerance: float) -> tuple[complex, int]:
        """The next shift, and how many vectors to add."""
        assert self._small is not None
        size, shift = len(self.subspace), self._shift
        (then, before), (now, after) = self._history[-2:][0], self._history[-1]
        needed = (
            (now - then) * math.log(after / tolerance, before / after)
            if after < before
            else math.inf
        )
        least, most = (max(share * size, 4) for share in _GROWTH)
        if after < _CLOSE * tolerance:  # a plateau here may end with the next few vectors
            most = min(most, max(least, 2 * (now - then)))
        if before == 1 > after:  # the last resonances are coming in, and the rest goes quickly
            most = max(least, most / 2)
        # Work upwards. A low shift resolves mode after mode best, and a high one a smooth tail.
        lowest = estimate.frequencies[(estimate.below > tolerance / 2).argmax()]
        resolved = float(np.median(abs(self._small.poles)))
        is_far = not abs(shift) / _FAR < lowest < _FAR * max(abs(shift), resolved)
        # Keep a shift until its solves have cost as much as its factorization.
        worth = min(needed, size - self._moved_at) / self._model.solver.setup_cost
        # Real shifts serve modes from the lowest up. A focus may lie among others.
        is_inside = self._small.modes is None or self._range.span[0] > resolved / 2
        if worth > 1 and self._focus and is_inside and self._model.solver.complex_shifts:
            centre = estimate.frequencies[(estimate.below > estimate.below[-1] / 2).argmax()]
            shift, needed = complex(_OFF_AXIS * centre, centre), min(needed, 3 * least)
        elif worth > 1 and is_far:
            shift, needed = float(lowest), min(needed, 3 * least)
        return shift, int(min(max(needed, least), most, self._most - size))

    def _advance(self, rhs: Array, vectors: int) -> None:
        solve = self._model.factorize(self._shift, self._solve_tolerance)
        steps = max(1, vectors // rhs.shape[1] // (2 if self._shift.imag else 1))
        subspace = self.subspace.extended(solve, rhs, steps, self._most)
        small = subspace.sampled(self._range)
        self._check_poles(small)
        residual = Residual(subspace, small, self._shift, self._range)
        directions = residual.directions(self._probes)
        self._probes = min(directions.shape[1] + 2, self._model.loads.shape[1] + 12)
        ahead = subspace.extended(solve, directions, 1)
        estimate = (
            self._model.processes.agree(residual.estimate(ahead, directions))
            if len(ahead) > len(subspace)
            else None
        )
        if estimate and self._estimate and self._small:
            changes = self._model.processes.agree(residual.changes(self._small))
            estimate = estimate.calibrated(self._estimate, changes)
        self.subspace, self._small, self._estimate = ahead, small, estimate
        self.error = 0.0 if estimate is None else estimate.error
        self._history += ((len(subspace), self.error),)


def has_varying_part(model: Model) -> bool:
    """Whether a viscoelastic part changes the modes with ω, and the shifts can follow that."""
    parts = (x for term in model.with_role(Role.MATERIAL) for x in term.dampings)
    return model.solver.complex_shifts and any(isinstance(x, Viscoelastic) for x in parts)


def first_band_shift(model: Model, focus: FrequencyFocus) -> float:
    """A real one near the lower end of the focus. A modulus is known only within it."""
    if any(isinstance(x, Viscoelastic) for x in model.materials):
        return max(focus.rate, focus.span[0])
    return focus.rate or model.lowest_shift


def projection(
    subspace: Subspace, small: SampledModel, focus: FrequencyFocus | None, error: float
) -> SmallModel:
    """The small model to hand on, from ``subspace.sampled``."""
    small, rounding = small.with_modal_damping(), 0.0
    if focus is not None:
        if small.modes is None and small.model.has_state_space:
            form = small.realization
            rounding = replace(form, coordinates=np.eye(form.order)).rounding(_dense(form))
        return SmallModel(small, error, subspace.combine, small.coordinates, rounding, subspace)
    form = small.realization
    if subspace.model.processes.agree((dense := _dense(form)).is_too_stiff and bool(small.modes)):
        subspace = subspace.graded(small.shapes)
        small = subspace.sampled(small.focus).with_modal_damping()
        dense = _dense(form := small.realization)
    if dense.is_too_stiff and small.modes:
        # The fastest poles are moved in. Moving them a little less shows what that changes.
        rough, form = (small.with_modes(small.modes.slower_than(x)).realization for x in _SLOWED)
        with contextlib.suppress(UnstableError):
            rounding = (dense := _dense(form)).normal_form.relative_distance(
                _dense(rough).normal_form
            )
    if error > _ROUGHLY_RIGHT and not dense.schur.is_stable:
        # A mode that has not settled may miss every dashpot.
        damping = 2 * abs(dense.schur.eigenvalues.real.max()) + 1e-13 * abs(dense.A).max()
        error = max(error, min(100 * damping / abs(dense.schur.eigenvalues).min(), 1))
        A = dense.A - damping * np.eye(len(dense.A))
        dense = _dense(replace(form, A=A, B=dense.B, E=None))
    coordinates = small.coordinates @ form.coordinates @ dense.controllability_factor
    return SmallModel(
        dense.normal_form,
        error,
        subspace.combine,
        coordinates,
        math.hypot(dense.rounding, rounding),
        subspace,
    )


def exact_model(model: Model, dense: DenseAnalysis, focus: Focus | None) -> SmallModel:
    """All of a small model. A structure in a band goes by its samples, whatever its damping."""
    if model.degree == 2 and isinstance(focus, FrequencyFocus) and focus.top < math.inf:
        whole = Subspace.whole(model)
        return projection(whole, whole.sampled(focus), focus, 0.0)
    return SmallModel.exact(dense, focus)


def _dense(form: FocusedForm) -> DenseAnalysis:
    return DenseAnalysis(Dynamics(form.A, form.E), form.B, form.C, form.M)
