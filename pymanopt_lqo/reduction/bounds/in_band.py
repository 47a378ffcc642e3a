"""Bounds on the error in a band or a spectrum, from the residual of a projection.

The imaginary part of e*S(iω)e = e*r bounds a structure's error by ‖e‖_G ≤ ‖r‖_G⁻¹ / ω, or / η.
For a first-order system the real part gives ‖e‖_G ≤ 2‖r‖_G⁻¹. Either holds at each frequency,
so no resonance can hide.
"""

import math

import numpy as np

from ..._common import Array
from ..._matrices import triangular_factor
from ...linalg.dense.resolvent import times_samples
from ...projection.focus.focus import as_rows
from ...projection.focus.frequency import FrequencyFocus
from ...projection.focus.sampled import NODES, SampledForm
from ...projection.sampled_model import SampledModel
from ...projection.surrogates.builder import FINEST
from ...projection.surrogates.rational_krylov import RationalKrylov
from ...projection.surrogates.refiner import most_states
from ...projection.surrogates.subspace import Subspace
from ...systems.analysis import Analysis
from .dissipation import Dissipation
from .whole_axis import Bounds

# The estimated errors of the projections that are tried. The bound lies far above the estimate.
_TOLERANCES = 1e-8, 1e-10, 1e-12


def bounds(
    analysis: Analysis, model: SampledForm, focus: FrequencyFocus, closeness: float
) -> Bounds:
    """For a dissipative system or a damped structure. Raises ``NoProof`` for any other."""
    dissipation, full = Dissipation(analysis, focus.centre), analysis.model(may_iterate=False)
    # With the static deflection, the residual vanishes where 1/ω does not.
    needs_static = full.degree == 2 and not focus.span[0]
    static = full.factorize(0.0, 0)(full.loads) if needs_static else None
    krylov, found = RationalKrylov(full, 0, most_states(full), focus), Bounds(0, math.inf)
    for tolerance in _TOLERANCES:
        krylov.refine(tolerance, lambda *_: False)
        space = (
            krylov.subspace if static is None else krylov.subspace.extended(np.asarray, static, 1)
        )
        form = space.sampled(focus)
        linear, cross, own = dissipation.output_errors(*_lengths(space, form, dissipation))
        norm, distance = math.sqrt(form.squared_norm), math.sqrt(form.squared_distance(model))
        doubt = math.hypot(linear, 2 * cross + own) + 1e3 * FINEST * norm + 1e-8 * distance
        upper = (distance + doubt) / (norm - doubt) if doubt < norm else math.inf
        found = Bounds(
            max(found.lower, (distance - doubt) / (norm + doubt)), min(found.upper, upper)
        )
        if found.upper <= (1 + closeness) * found.lower:
            break
    return found


def _lengths(space: Subspace, form: SampledModel, dissipation: Dissipation) -> tuple[float, float]:
    """Bounds on those of the projection's error and of its states, integrated over the focus."""
    full, focus, V = space.model, form.focus, space.V.array
    omega, weights = focus.nodes(focus.halved(form.panels), NODES)
    blocks = np.split(form.samples(omega), full.outputs.blocks)
    y, *_ = blocks = [times_samples(form.shapes, block) for block in blocks]
    loads = np.repeat(np.eye(y.shape[2])[:, None], len(omega), axis=1) + 0j
    parts = np.concatenate([loads, *(-term.factor(1j * omega)[:, None] * y for term in full.terms)])
    # The residuals are formed from their factor, because their Gram matrix would cancel.
    mix = _factor(parts, weights * dissipation.error_gains(omega))
    R = full.loads @ mix[: len(loads)]
    for term, block in zip(full.terms, np.split(mix[len(loads) :], len(full.terms))):
        R += term.matrix.accurate_product(V @ block)
    scaled = [scale**0.5 * block for scale, block in zip(dissipation.scales, blocks)]
    states = _factor(np.concatenate(scaled, axis=2), weights)
    known = np.linalg.eigvalsh(states.T @ (V.T @ (dissipation.G @ V)) @ states).max()
    return dissipation.dual_length(R), math.sqrt(max(known, 0))


def _factor(samples: Array, weights: Array) -> Array:
    """F with FF' = Re Σ weight · sample · sample*."""
    return triangular_factor(as_rows(samples, weights)).T
