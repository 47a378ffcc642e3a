"""Telling whether a system ever reaches the stationary response that its samples describe.

A small system shows all its poles. Of a large one we know those that its projections have found,
and for a symmetric structure also whether it has any on the positive real axis.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ...linalg.sparse.definiteness import is_semidefinite
from ...linalg.sparse.factorizations import LU
from ...linalg.sparse.matrix import assembled
from ...projection.focus.frequency import FrequencyFocus
from ...projection.model import Model
from ...projection.sampled_model import SampledModel
from ...projection.surrogates.builder import Sampled
from ...projection.surrogates.rational_krylov import first_band_shift
from ..analysis import Analysis

# A pole grows if its real part is above this share of its size. Poles so many times above the band
# belong to masses that are only rounding.
_GROWTH, _FAR = 1e-8, 1e4
# Suspects that are checked, for a factorization each.
_SUSPECTS = 3


def has_growing_deflection(model: Model, focus: FrequencyFocus) -> bool:
    """Whether a symmetric S(σ) is indefinite at a real σ > 0, which puts a pole right of σ.

    σ is the first shift of a projection, so that this takes no factorization of its own.
    """
    is_symmetric = model.degree == 2 and all(term.matrix.is_symmetric for term in model.terms)
    if not (is_symmetric and model.solver.is_exact):
        return False
    shift = first_band_shift(model, focus)
    if cast(LU, model.factorize(shift, 0)).is_definite():
        return False
    return not is_semidefinite(assembled(model.at(shift)), True, 1e-9)


def has_growing_pole(analysis: Analysis, model: Model, forms: Sequence[Sampled]) -> bool:
    """``forms`` are projections of the ``model``, or the system itself."""
    structure = analysis.matrices.structure
    if structure and structure.dissipates(may_factorize=False):
        modes = (form.modes for form in forms if isinstance(form, SampledModel))
        return any(x.has_negative_stiffness for x in modes if x)
    if structure and not analysis.is_large:
        forms = [analysis.focused(forms[0].focus)]
    poles, top = np.concatenate([form.poles for form in forms]), forms[0].focus.top
    if not structure and not analysis.is_large:
        return bool((poles.real > _GROWTH * abs(poles).max()).any())
    poles = poles[(poles.real > _GROWTH * (abs(poles) + 100 * top)) & (abs(poles) < _FAR * top)]
    if not (analysis.is_large and model.solver.complex_shifts):
        return bool(len(poles))
    suspects = sorted(poles[poles.imag >= 0], key=abs)[:_SUSPECTS]
    return any(_is_near_a_pole(model, x + x.real / 10) for x in suspects)


def _is_near_a_pole(model: Model, point: complex) -> bool:
    """Whether one lies nearer than the axis does, by inverse iteration with S⁻¹ dS/ds."""
    solve, x = model.factorize(point, 1e-8), model.processes.random_vector(len(model.loads)) + 0j
    slopes = [
        term.weight * np.polyval(np.polyder(term.powers[::-1]), point) for term in model.terms
    ]
    for _ in range(8):
        x = x / np.linalg.norm(x)
        x, before = (
            solve(np.sum([c * (term.matrix @ x) for c, term in zip(slopes, model.terms)], 0)),
            x,
        )
    return bool(abs(np.vdot(before, x)) * point.real > 2)
