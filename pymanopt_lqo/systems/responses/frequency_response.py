"""The response to harmonic inputs."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array, ConvergenceWarning
from ..._matrices import as_matrix, dense
from ...linalg.dense.normal_form import NormalForm
from ...linalg.dense.resolvent import Response
from ...projection.focus.form import FocusedForm
from ...projection.focus.frequency import FrequencyFocus, radians
from ...projection.focus.sampled import SampledForm
from ...projection.model import Model
from ...projection.surrogates.builder import Sampled, SmallModel, StopTest
from ...projection.surrogates.high_modes import krylov_builder
from ...projection.surrogates.ranges import Refine, in_ranges
from ...projection.surrogates.refiner import NEEDED_ERROR, most_states
from ...projection.surrogates.subspace import Subspace
from ..analysis import Analysis
from ..transforms.discrete import Bilinear
from .direct import Responses, at_a_pole, is_solvable, misfit, solved

# The error of a projection, relative to the state. Lower takes more solves.
_ERROR = 1e-7
# Up to this many frequencies are solved for directly.
_FEW = 3
# A transform must agree with a direct solve to this share of the response.
_AGREEMENT = 1e-4


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """With X = (iωE − A)⁻¹B at k frequencies.

    Attributes:
        frequencies, unit: As given.
        linear: CX + D, k × p × m.
        quadratic: X*MᵢX, k × p × m × m. The input Re(a exp(iωt)) makes the mean of the quadratic
            output a* quadratic a / 2.
    """

    frequencies: Array
    unit: str
    linear: Array
    quadratic: Array


def frequency_list(frequencies: ArrayLike) -> Array:
    given = dense(as_matrix("frequencies", frequencies))
    if 1 not in given.shape or not given.size:
        raise ValueError(
            f"frequencies must be one or more numbers in a row, not shape {given.shape}"
        )
    return given.ravel()


def frequency_response(analysis: Analysis, frequencies: ArrayLike, unit: str) -> FrequencyResponse:
    given = frequency_list(frequencies)
    omega = radians(unit) * given
    with analysis.threads():
        linear, quadratic = _outputs(analysis, 1j * omega)
    return FrequencyResponse(given, unit, linear, quadratic)


def _outputs(analysis: Analysis, points: Array) -> tuple[Array, Array]:
    if analysis.operands:
        first, second = (_outputs(side, points) for side in analysis.operands)
        return first[0] - second[0], first[1] - second[1]
    linear, parts = _compact_outputs(analysis, points)
    quadratic = np.zeros((*linear.shape, linear.shape[2]), complex)
    quadratic[:, list(analysis.matrices.places)] = parts
    return linear, quadratic


def _compact_outputs(analysis: Analysis, points: Array) -> Responses:
    """Where no small form serves, or a direct solve contradicts it, each point gets a solve."""
    matrices = analysis.matrices
    points = points if matrices.dt is None else np.exp(points * matrices.dt)
    found = _by_small_form(analysis, points)
    is_plain = matrices.structure or not (matrices.dt or matrices.is_singular)
    if found and analysis.is_large and not is_plain:
        sizes = sum(abs(x).reshape(len(x), -1).sum(axis=1) for x in found)
        checked = [int(np.argmax(sizes))]
        part = Responses(found.linear[checked], found.quadratic[checked])
        found = found if misfit(part, *solved(analysis, points[checked])) <= _AGREEMENT else None
    return found or solved(analysis, points)[0]


def _by_small_form(analysis: Analysis, points: Array) -> Responses | None:
    matrices = analysis.matrices
    if analysis.is_large and matrices.dt is not None:
        if matrices.is_singular or abs(points + 1).min() <= 1e-6:
            return None
        s = 1j * ((points - 1) / (points + 1)).imag
        if not (inner := _by_small_form(Bilinear(analysis).inner, s)):
            return None
        factors, D = (1 - s)[:, None, None] / 2**0.5, matrices.D
        return Responses(factors * (inner[0] - D) + D, abs(factors[:, None]) ** 2 * inner[1])
    if analysis.is_large or matrices.is_sampled:
        if not (ranges := projected(analysis.model(), points, is_solvable(analysis))):
            return None
        parts = [_responses(form, matrices.D, points[places]) for places, form in ranges]
        order = np.concatenate([places for places, _ in ranges]).argsort()
        return Responses(*(np.concatenate(x)[order] for x in zip(*parts)))
    if matrices.structure:
        whole = Subspace.whole(analysis.model()).sampled(_Points.at(points))
        return _responses(whole.with_modal_damping(), matrices.D, points)
    if matrices.is_singular:
        return None
    return _responses(FocusedForm.of(analysis.dense, _Points.at(points)), matrices.D, points)


def _responses(form: SampledForm, D: Array, points: Array) -> Responses:
    with np.errstate(divide="ignore", invalid="ignore"):
        X = _states(form, points)
    if not (is_finite := np.isfinite(X).all(axis=(0, 2))).all():
        raise at_a_pole(points[~is_finite][0])
    return Responses.of(form.C, form.forms, D, X)


def _states(form: SampledForm, points: Array) -> Array:
    if isinstance(form, FocusedForm):  # its points may lie on the unit circle
        return Response(form.A, form.E, _Points.at(points).centre)(points, form.B)
    X = form.samples(abs(points.imag))
    return np.where(points.imag[:, None] < 0, X.conj(), X)


def projected(model: Model, points: Array, may_solve: bool = True) -> list[tuple[Array, Sampled]]:
    """Small models, each with the places of the points that it serves.

    There are none if a solve for each point is possible, and is cheaper or more accurate.
    """
    omega, is_exact = np.unique(abs(points)), model.solver.is_exact
    competes_with_solves = is_exact and may_solve and not model.modal_damping
    if competes_with_solves and len(omega) <= _FEW:
        return []

    def projection_for(panels: Array) -> Refine:
        limit = most_states(model)
        if competes_with_solves:
            limit = min(int(max(len(panels), _FEW + 1) * model.solver.setup_cost), limit)
        focus = _Points.at(panels[:, 0])
        builder = krylov_builder(model, 0 if is_exact else _ERROR / 100, limit, focus)

        def refine(should_stop: StopTest) -> SmallModel:
            builder.refine(_ERROR, should_stop)
            return builder.small_model()

        return refine

    ranges, worst = [], 0.0
    narrowest_panels = np.column_stack([omega, np.nextafter(omega, np.inf)])
    for panels, found in in_ranges(model, narrowest_panels, _ERROR, projection_for):
        if may_solve and not found.error <= _ERROR:
            return []
        assert not isinstance(found.form, NormalForm)
        ranges.append((np.flatnonzero(np.isin(abs(points), panels[:, 0])), found.form))
        worst = max(worst, found.error)
    if worst > NEEDED_ERROR:
        message = f"the frequency response has not converged: it is about {worst:.1e} off"
        warnings.warn(message, ConvergenceWarning, stacklevel=7)
    return ranges


@dataclass(frozen=True)
class _Points(FrequencyFocus):
    """These frequencies alone, each to the same relative accuracy."""

    frequencies: tuple[float, ...]
    unit: str = "rad/s"

    @classmethod
    def at(cls, points: Array) -> "_Points":
        return cls(tuple(np.unique(abs(points))))

    def __str__(self) -> str:
        return "the frequencies asked for"

    @cached_property
    def pieces(self) -> Array:
        return np.column_stack([self.frequencies, self.frequencies])

    def weight(self, frequencies: Array) -> Array:
        return np.ones(len(frequencies))

    def judged_at(self, poles: Array) -> tuple[Array, None]:
        return 1j * np.array(self.frequencies), None
