"""Directions to look in for error that the inputs' side alone would hide."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._common import Array
from ..solvers.factorizations import Solve
from ..solvers.pencil import Pencil

# A shift this many times below the last one that made a probe makes another, in so many solves.
# Lower, and more solves, tell the slow modes apart better.
_LOWER, _SOLVES = 100, 2


class Probes(NamedTuple):
    """The ``output_probes``, and their slow parts as shifts down to ``rate`` have shown them.

    An observed state is mostly made of fast modes. A projection on it alone has a fast pole, and
    misses a slow mode that the loads barely reach, although time lets it hold most of the norm.
    """

    vectors: Array
    rate: float = math.inf

    def with_slow_part(self, pencil: Pencil, solve: Solve, shift: complex) -> Probes:
        """``solve`` is for this shift."""
        if _LOWER * abs(shift) > self.rate:
            return self
        observed = observed_states(pencil)
        sizes = np.sqrt(np.diag(pencil.inner(observed, observed)))
        v = (observed / np.where(sizes > 0, sizes, np.inf)).sum(axis=1, keepdims=True)
        for _ in range(_SOLVES):
            v = abs(shift) * solve(pencil.times_E(v))
        return Probes(np.hstack([self.vectors, v.real]), abs(shift))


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
