"""From a user's family to its surrogate, and from a basis to a small family."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._common import EPS, Array
from ..linalg.sparse.matrix import LocalMatrix
from ..linalg.sparse.solver import Solver
from ..projection.damping import Material, check_viscous
from ..projection.families.member import without_outputs
from ..projection.families.model_family import ModelFamily, entries
from ..projection.focus.focus import Focus, check_focus
from ..projection.focus.frequency import Band, FrequencyFocus
from ..projection.local.choice import SolverChoice, check_solver, chosen_solver
from ..projection.modes import Modes, StiffnessTerms
from ..projection.sampled_model import SampledModel
from ..systems.analysis import SystemMatrices
from ..systems.families.family import Family, dissipation_of, family_of, matrices_of
from ..systems.families.matrices import FamilyMatrices
from ..systems.system import given_analysis

# A mode whose stiffness is below this share of its terms is a rigid-body mode.
_RIGID = 100 * EPS
# The columns of a usual solve.
_COLUMNS = 40


def family_focus(family: ModelFamily, focus: Focus | None) -> FrequencyFocus:
    """The whole axis is a band too."""
    check_focus(focus)
    if not isinstance(focus := focus or Band(0, math.inf), FrequencyFocus):
        raise ValueError("a family takes a Band or a Spectrum, but no Horizon")
    if focus.top == math.inf:
        check_viscous([x for x in family.dampings if isinstance(x, Material)])
    return focus


def local_parts(
    family: Family, focus: Focus | None, solver: SolverChoice
) -> tuple[ModelFamily, Solver, SystemMatrices]:
    """Its affine models, their solver and the member at the centre, if it can be projected."""
    check_solver(solver)
    dissipation_of(family).check_box()
    model = matrices_of(family).model()
    centre = given_analysis(matrices_of(family).member(model.centre)).matrices
    if family_focus(model, focus).top == math.inf and (centre.is_sampled or centre.is_singular):
        raise ValueError(
            "with a singular mass or an acceleration, a family needs focus=Band(low, high)"
        )
    return model, chosen_solver(centre.dynamics, solver, _COLUMNS, True), centre


def on_modes(
    family: ModelFamily, focus: FrequencyFocus, V: Array, terms: StiffnessTerms
) -> tuple[ModelFamily, Array, int]:
    """The projection on the span of V, its basis, and how many rigid-body modes come first.

    Its unknowns are one member's modes. ``terms`` tells the rounding of their stiffness.
    """
    values = family.box.generic
    V = SampledModel.with_unit_mass(without_outputs(family.at(values)), focus, V).shapes
    small = family.project(V)
    if family.degree == 1:
        return small, V, 0
    K = entries(small.stiffness)
    squares = np.diag(K.at(values))
    rounding, modes = _RIGID * terms(V), Modes(V, np.ones(len(squares)), squares, 0 * K.first)
    is_elastic = squares > rounding
    if (squares < -rounding).any() and modes.has_negative_stiffness:  # which users_family refuses
        return small, V, 0
    # Rounding would otherwise make some members' rigid-body modes grow.
    K = K.map(lambda x: LocalMatrix(x * np.outer(is_elastic, is_elastic)))
    return replace(small, stiffness=K), V, int((~is_elastic).sum())


def users_family(
    small: ModelFamily, names: tuple[str, ...], weights: Array, focus: Focus | None
) -> Family:
    """From ``on_modes``, with the outputs in the user's units. Raises unless it is stable."""
    matrices = FamilyMatrices.of_projection(small.weighted(1 / weights), names)
    family = family_of(matrices._replace(focus=focus))
    dissipation_of(family).check_box()
    return family
