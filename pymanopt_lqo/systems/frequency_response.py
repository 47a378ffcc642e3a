"""The response to harmonic inputs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array
from .._matrices import as_matrix, dense
from ..analysis import Analysis
from ..equations.resolvent import Response
from ..focus.form import FocusedForm
from ..focus.frequency import FrequencyFocus, radians
from ..models.first_order import FirstOrderModel
from ..models.forms import Forms
from ..models.model import LargeModel
from ..surrogates.rational_krylov import RationalKrylov
from ..surrogates.refiner import most_states
from ..transforms.discrete import Bilinear

# The error of a projection, relative to the state. Lower takes more solves.
_ERROR = 1e-7
# Up to this many frequencies are solved for directly.
_FEW = 3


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


def frequency_response(analysis: Analysis, frequencies: ArrayLike, unit: str) -> FrequencyResponse:
    given = dense(as_matrix("frequencies", frequencies))
    if 1 not in given.shape or not given.size:
        raise ValueError(
            f"frequencies must be one or more numbers in a row, not shape {given.shape}"
        )
    omega = radians(unit) * given.ravel()
    with analysis.threads():
        linear, quadratic = _outputs(analysis, 1j * omega)
    return FrequencyResponse(given.ravel(), unit, linear + analysis.matrices.D, quadratic)


def _outputs(analysis: Analysis, points: Array) -> tuple[Array, Array]:
    if analysis.operands:
        first, second = (_outputs(side, points) for side in analysis.operands)
        return first[0] - second[0], first[1] - second[1]
    linear, parts = _compact_outputs(analysis, points)
    quadratic = np.zeros((*linear.shape, linear.shape[2]), complex)
    quadratic[:, list(analysis.matrices.places)] = parts
    return linear, quadratic


def _compact_outputs(analysis: Analysis, points: Array) -> tuple[Array, Array]:
    """A singular E is solved for point by point, unless the system is large."""
    matrices, form = analysis.matrices, None
    if matrices.dt is not None:
        points = np.exp(points * matrices.dt)
    if analysis.is_large and matrices.dt is not None:
        if not matrices.is_singular and abs(points + 1).min() > 1e-6:
            s = 1j * ((points - 1) / (points + 1)).imag
            linear, quadratic = _compact_outputs(Bilinear(analysis).inner, s)
            factors = (1 - s)[:, None, None] / 2**0.5
            return factors * linear, abs(factors[:, None]) ** 2 * quadratic
    elif analysis.is_large:
        form = _projected(analysis.model(), points)
    elif not matrices.is_singular:
        form = analysis.focused(_Points.at(points))
    if form is None:
        model = analysis.model(may_iterate=False).first_order()
        parts = [_seen(matrices.C, model.outputs.M, _solved(model, s)[:, None]) for s in points]
        return np.concatenate([x for x, _ in parts]), np.concatenate([x for _, x in parts])
    with np.errstate(divide="ignore", invalid="ignore"):
        X = Response(form.A, form.E, _Points.at(points).centre)(points, form.B)
    if not (is_finite := np.isfinite(X).all(axis=(0, 2))).all():
        raise _at_a_pole(points[~is_finite][0])
    return _seen(form.C, form.M, X)


def _seen(C: Array, M: Forms, X: Array) -> tuple[Array, Array]:
    """The outputs for the n × k × m states X."""
    flat = np.ascontiguousarray(X, complex).reshape(len(X), -1)
    MX = np.ascontiguousarray(M @ flat.view(float)).view(complex).reshape(len(M), *X.shape)
    quadratic = np.einsum("nka,pnkb->kpab", X.conj(), MX, optimize=True)
    return np.tensordot(C, X, 1).swapaxes(0, 1), quadratic


def _solved(model: FirstOrderModel, point: complex) -> Array:
    try:
        return model.factorize(point, 0)(model.loads + 0j)
    except np.linalg.LinAlgError:
        raise _at_a_pole(point) from None


def _at_a_pole(point: complex) -> ValueError:
    return ValueError(
        f"the response is infinite at {point.imag:g} rad/s, where the system has a pole"
    )


def _projected(model: LargeModel, points: Array) -> FocusedForm | None:
    """None where a solve for each point is the cheaper way."""
    focus = _Points.at(points)
    if len(focus.frequencies) <= _FEW and model.solver.is_exact:
        return None
    limit, is_exact = most_states(model), model.solver.is_exact
    if is_exact:
        limit = min(int(len(focus.frequencies) * model.solver.setup_cost), limit)
    builder = RationalKrylov(model, 0 if is_exact else _ERROR / 100, limit, focus)
    builder.refine(_ERROR, lambda error, states: False)
    form = builder.small_model().form
    return form if builder.error <= _ERROR and isinstance(form, FocusedForm) else None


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

    def first_panels(self) -> Array:
        return np.column_stack([self.frequencies, self.frequencies])

    def weight(self, frequencies: Array) -> Array:
        return np.ones(len(frequencies))

    def judged_at(self, poles: Array) -> tuple[Array, None]:
        return 1j * np.array(self.frequencies), None
