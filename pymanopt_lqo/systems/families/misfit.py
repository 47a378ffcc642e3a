"""How far a fitted member's response is from a sample's.

Entries would not tell: a shell's stiffness can be right to four digits, and yet be indefinite.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common import Array
from ...linalg.sparse.solver import DirectSolver
from ...projection.model import Model, lumped_weights
from ...projection.parameters import Values
from ..system import LQOSystem, analysis_of
from .matrices import FamilyMatrices

# The points s of the comparison, in units of the lowest frequency. They keep clear of any pole, so
# that a sample needs no damping, and near enough to the axis for a damping to show.
_POINTS = np.array([0.2 + 1j, 2 + 10j])
# An output that cancels to this share of its terms, as by symmetry, is compared with those.
_CANCELLED = 1e-6


def misfit(family: FamilyMatrices, values: Values, sample: LQOSystem) -> tuple[float, str]:
    """The largest relative error, and what has it."""
    try:
        member = family.member(values)
    except ValueError as error:
        return np.inf, f"the matrices ({error})"
    with analysis_of(sample).threads():
        true, fit = (analysis_of(x).model("direct") for x in (sample, member))
        points = _lowest_frequency(sample, true) * _POINTS
        return max(x for s in points.tolist() for x in _errors(true, fit, s, sample.output_names))


def _errors(
    true: Model, fit: Model, s: complex, names: tuple[str, ...]
) -> Iterator[tuple[float, str]]:
    q, other = (x.new_factorization(s, 0)(x.loads + 0j) for x in (true, fit))
    weights = lumped_weights(true.stiffness, true.mass, true.processes)
    gaps, sizes = (np.sqrt(weights @ abs(x) ** 2) for x in (other - q, q))
    yield float((gaps / (sizes + 1e-300)).max()), "the response"
    y, fitted = (_outputs(x, s, q) for x in (true, fit))
    z = true.outputs.states(np.array([s]), q[:, None])[:, 0]
    terms = np.linalg.norm(abs(true.outputs.C) @ abs(z), axis=1)
    errors = np.linalg.norm(fitted - y, axis=1) / (
        np.linalg.norm(y, axis=1) + _CANCELLED * terms + 1e-300
    )
    yield float(errors.max()), f"the output {names[errors.argmax()]!r}"


def _outputs(model: Model, s: complex, q: Array) -> Array:
    """Each output's linear part and, beside it, its quadratic part."""
    outputs = model.outputs
    z = outputs.states(np.array([s]), q[:, None])
    linear = outputs.C @ z[:, 0] + outputs.D
    quadratic = np.zeros(linear.shape)
    quadratic[list(outputs.places)] = np.diagonal(outputs.M.at(z)[0], axis1=1, axis2=2).real
    return np.hstack([linear, quadratic])


def _lowest_frequency(sample: LQOSystem, model: Model) -> float:
    """About that of the first elastic mode, or of the slowest pole."""
    structure = analysis_of(sample).matrices.structure
    if structure and structure.has_energy:
        return structure.rigid_modes(DirectSolver(8))[1] or 1.0
    K, mass = model.stiffness, model.mass
    rate = (K.row_sizes.sum() / (mass.row_sizes.sum() or 1) or 1) ** (1 / model.degree)
    x = model.new_factorization(1e-7 * rate, 0)(model.loads)
    ratio = np.linalg.norm(K @ x) / (np.linalg.norm(mass @ x) or 1)
    return float(max(ratio ** (1 / model.degree), 1e-7 * rate))
