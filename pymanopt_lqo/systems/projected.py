"""The small structure on a subspace of a large one, with the same kinds of damping."""

from dataclasses import replace

import numpy as np

from ..projection.damping import ModalDamping
from ..projection.focus.frequency import FrequencyFocus
from ..projection.local.second_order import SecondOrder
from ..projection.surrogates.harmonic import Harmonic
from ..projection.surrogates.subspace import Subspace
from .analysis import SystemMatrices


def projected_matrices(
    subspace: Subspace, focus: FrequencyFocus, like: SystemMatrices
) -> SystemMatrices:
    """On its natural modes, where modal damping is a diagonal matrix."""
    small = Harmonic(subspace, focus).with_modal_damping()
    materials = tuple(
        g if g.part is None else replace(g, part=P)
        for g, P in small.parts
        if not isinstance(g, ModalDamping)
    )
    loads = small.shapes.T @ subspace.load
    return like._replace(
        dynamics=SecondOrder(*small.coefficients, materials),
        B=np.vstack([0 * loads, loads]),
        C=small.C,
        M=tuple(small.M),
        influence=small.influence if subspace.blocks == 3 else None,
    )
