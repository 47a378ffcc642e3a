"""Norms of large models and of their differences, through small models."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..._common import Array, ConvergenceWarning
from ..._matrices import triangular_factor
from ...linalg.dense.normal_form import NormalForm
from ..focus.focus import as_rows
from ..focus.frequency import FrequencyFocus
from ..focus.sampled import NODES, SampledForm, WithOutputs
from ..outputs import Outputs
from ..sampled_model import SampledModel
from .builder import FINEST, HARMLESS_ROUNDING, SHARE, SmallModel
from .ranges import covering
from .rational_krylov import has_varying_part
from .refiner import NEEDED_ERROR, Refiner

# Where a distance starts. Lower saves rounds for close systems, and wastes solves on others.
_FIRST_ERROR = 1e-3
_ROUNDING = "rounding shows in such ill-conditioned matrices"

AnyForm = NormalForm | SampledForm


def squared_norm(refiner: Refiner, D: Array | None = None) -> float:
    model, focus = refiner.model, refiner.focus
    if has_varying_part(model) and isinstance(focus, FrequencyFocus):
        parts = list(covering(refiner, np.arange(model.loads.shape[1]), focus, NEEDED_ERROR))
        square = _joint_squared_norm(model.outputs, parts, focus, D)
    else:
        parts = [found := refiner.accurate()]
        square = (found.form if D is None else plus_feedthrough(found.form, D)).squared_norm
    if (error := max(x.error for x in parts)) > 1e-3 and square:
        _warn("H2 norm", error)
    elif (rounding := max(x.rounding for x in parts)) > 1e-3:
        _warn("H2 norm", rounding, _ROUNDING)
    return square


def _joint_squared_norm(
    outputs: Outputs, ranges: Sequence[SmallModel], focus: FrequencyFocus, D: Array | None
) -> float:
    """‖CZ + DU‖² + Σᵢ ‖Z'MᵢZ‖², where Z has the samples of all ranges, and U their inputs.

    A quadratic output couples the ranges, so the outputs are projected on all their bases together.
    """
    bases, states, inputs = [], [], []
    for found in ranges:
        assert isinstance(form := found.form, SampledModel) and found.subspace is not None
        omega, weights = focus.nodes(form.panels, NODES)
        factor = triangular_factor(as_rows(form.samples_and_inputs(omega), weights)).T
        bases.append(found.subspace.V.combine(form.shapes))
        states.append(np.split(factor[: form.order], outputs.blocks))
        inputs.append(factor[form.order :])
    joint = outputs.project(np.hstack(bases), None)
    Z = np.vstack([scipy.linalg.block_diag(*block) for block in zip(*states)])
    linear = joint.C @ Z if D is None else joint.C @ Z + D @ np.hstack(inputs)
    return float((linear**2).sum() + (joint.M.between(Z, Z) ** 2).sum())


def squared_distance(
    first: Refiner, second: Refiner, places: Sequence[tuple[int, ...]], D: Array
) -> float:
    """Refine both until their own errors are well below the distance between them.

    ``places`` says which outputs of each are quadratic. ``D`` is added to the second, in a band.
    """
    tolerance = _FIRST_ERROR
    while True:
        pair = [side.refine(tolerance, eventual=NEEDED_ERROR) for side in (first, second)]
        size = math.sqrt(max(found.form.squared_norm for found in pair))
        distance = math.sqrt(squared_gap([pair[0].form, plus_feedthrough(pair[1].form, D)], places))
        doubt = math.hypot(*(found.error * math.sqrt(found.form.squared_norm) for found in pair))
        if doubt <= max(SHARE / 5 * distance, 2 * FINEST * size):
            break
        if max(found.error for found in pair) > tolerance:
            if doubt > SHARE * distance:
                _warn("H2 norm of the difference", doubt / max(distance, doubt))
            break
        tolerance = max(SHARE / 10 * distance, doubt / 1000) / size
    rounding = size * math.hypot(*(found.rounding for found in pair))
    if rounding > max(4 * SHARE * distance, HARMLESS_ROUNDING * size):
        _warn("H2 norm of the difference", rounding / max(distance, rounding), _ROUNDING)
    return distance**2 + doubt**2


def plus_feedthrough(form: AnyForm, D: Array) -> AnyForm:
    return form.with_feedthrough(D) if isinstance(form, SampledForm) else form


def aligned(form: AnyForm, places: tuple[int, ...], wanted: Sequence[int], rows: int) -> AnyForm:
    """With zeros for the quadratic outputs and the rows of C that it lacks."""
    if len(places) == len(wanted) and len(form.C) == rows:
        return form
    M = np.zeros((len(wanted), form.order, form.order))
    M[np.isin(wanted, places)] = form.M
    C = np.pad(form.C, ((0, rows - len(form.C)), (0, 0)))
    return WithOutputs(form, C, M) if isinstance(form, SampledForm) else replace(form, C=C, M=M)


def squared_gap(forms: list[AnyForm], places: Sequence[tuple[int, ...]]) -> float:
    """Between two small models, whose quadratic outputs are at these places."""
    union, rows = sorted({*places[0], *places[1]}), max(len(form.C) for form in forms)
    first, second = (aligned(form, own, union, rows) for form, own in zip(forms, places))
    if isinstance(first, SampledForm) and isinstance(second, SampledForm):
        return first.squared_distance(second)
    assert isinstance(first, NormalForm) and isinstance(second, NormalForm)
    return first.squared_distance(second)


def _warn(
    what: str, error: float, cause: str = "the surrogate of the large system has not converged"
) -> None:
    warnings.warn(
        f"{cause}: the {what} may be off by {100 * error:.2g} % or more",
        ConvergenceWarning,
        stacklevel=5,
    )
