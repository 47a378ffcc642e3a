"""Directions to look in for error that the inputs' side alone would hide."""

import numpy as np

from .._common import Array
from ..solvers.pencil import Pencil


def output_probes(pencil: Pencil) -> Array:
    """A state that the outputs magnify may be too small to show in Z or R.

    A times it brings in the other half of a resonance, which would else pass for a real pole.
    """
    observed = observed_states(pencil)
    return np.hstack([observed, pencil.times_lumped(observed)])


def observed_states(pencil: Pencil) -> Array:
    """What the linear outputs see, and the quadratic ones, as one random combination each."""
    weights = np.random.default_rng(0).uniform(1, 2, (pencil.C_transposed.shape[1], 1))
    quadratic = (pencil.M @ pencil.random_vector()).sum(axis=0)
    return pencil.over_masses(np.hstack([pencil.C_transposed @ weights, quadratic]))
