"""The function that users call."""

import math
import warnings

from ..._common import ConvergenceWarning
from ...linalg.dense.normal_form import NormalForm
from ...linalg.dense.schur import UnstableError
from ...projection.focus.focus import Focus, check_focus
from ...projection.focus.frequency import FrequencyFocus
from ...projection.focus.sampled import SampledForm
from ...projection.surrogates.builder import FINEST
from ...projection.surrogates.norms import AnyForm, aligned, plus_feedthrough, squared_gap
from ...systems.analysis import Analysis
from ...systems.system import (
    LQOSystem,
    analysis_of,
    check_reducible,
    check_system,
    zero_output_error,
)
from ...systems.transforms.chain import Chain, feedthrough_gap
from ...systems.transforms.difference import check_alike
from ...systems.transforms.refusal import explaining
from . import in_band, whole_axis
from .dissipation import NoProof
from .whole_axis import Bounds

# The work ends once the bounds are this close.
_CLOSENESS = 0.05


def error_bounds(
    system: LQOSystem, model: LQOSystem, focus: Focus | None = None
) -> tuple[float, float]:
    """A proved lower and upper bound of ‖system − model‖ / ‖system‖, for any small model.

    A system of up to 1000 states gets its exact error, give or take the rounding. A larger one
    must be dissipative, with A + A' < 0 and a symmetric E, or a damped structure in a band or a
    spectrum. Otherwise the upper bound is ``inf``, and a ``ConvergenceWarning`` says why.

    Args:
        system: The full system.
        model: A small one with the same inputs and outputs, from ``reduce`` or from anywhere else.
        focus: A ``Band``, ``Spectrum`` or ``Horizon``, or None for the H2 norm.

    Returns:
        The two bounds. Both are ``inf`` for an unstable model without a focus.

    Raises:
        ValueError: If the two differ in their inputs, outputs or time step.

    Example:
        >>> system = lqo.examples.plate(40)
        >>> lower, upper = lqo.error_bounds(system, lqo.reduce(system, 6).system)
        >>> bool(lower <= upper < 1.1 * lower)
        True
    """
    check_reducible(system, 1)
    check_focus(focus)
    check_system("model", model)
    outer, reduced = analysis_of(system), analysis_of(model)
    check_alike(outer.matrices, reduced.matrices)
    full, small = Chain.of(outer, focus), Chain.of(reduced, focus)
    D, is_left_out = feedthrough_gap(full, small)
    if is_left_out:
        warnings.warn("the two differ in D, which is no part of these bounds", stacklevel=2)
    with explaining(outer), full.inner.threads():
        try:
            exact = small.inner.exact(small.focus)
        except UnstableError:
            return math.inf, math.inf
        found = _bounds(full.inner, small.inner, plus_feedthrough(exact.form, D), full.focus)
    return max(found.lower - exact.rounding, 0.0), found.upper + exact.rounding


def _bounds(full: Analysis, small: Analysis, form: AnyForm, focus: Focus | None) -> Bounds:
    if not full.is_projected(focus):
        return _exact(full, small, form, focus)
    matrices = full.matrices
    if not set(small.matrices.places) <= set(matrices.places) or len(small.matrices.D) > len(
        matrices.D
    ):
        return _unproved("the model has quadratic terms in an output where the system has none")
    model = aligned(form, small.matrices.places, matrices.places, len(matrices.D))
    try:
        if isinstance(model, NormalForm):
            return whole_axis.bounds(full, model, _CLOSENESS)
        if isinstance(focus, FrequencyFocus) and focus.top < math.inf:
            assert isinstance(model, SampledForm)
            return in_band.bounds(full, model, focus, _CLOSENESS)
        raise NoProof("it takes the whole axis, or a band or a spectrum that ends")
    except NoProof as reason:
        if not (full.is_large or full.is_too_stiff):
            return _exact(full, small, form, focus)
        if isinstance(model, NormalForm):
            return _unproved(str(reason), whole_axis.lower_bound(full, model, _CLOSENESS))
        return _unproved(str(reason))


def _exact(full: Analysis, small: Analysis, form: AnyForm, focus: Focus | None) -> Bounds:
    own = full.exact(focus)
    if not own.form.squared_norm:
        raise zero_output_error(focus)
    squared = squared_gap([own.form, form], [full.matrices.places, small.matrices.places])
    error = math.sqrt(squared / own.form.squared_norm)
    doubt = 3 * own.rounding + FINEST + 1e-8 * error
    return Bounds(max(error - doubt, 0), error + doubt)


def _unproved(reason: str, lower: float = 0) -> Bounds:
    warnings.warn(f"no upper bound can be proved: {reason}", ConvergenceWarning, stacklevel=4)
    return Bounds(lower, math.inf)
