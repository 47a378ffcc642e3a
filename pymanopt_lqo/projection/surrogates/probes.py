"""Directions to look in for error that the inputs' side alone would hide."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ...linalg.sparse.solver import Solve
from ..first_order import FirstOrderModel

# A shift this many times below the last one that made a probe makes another, in so many solves.
# Lower, and more solves, tell the slow modes apart better.
_LOWER, _SOLVES = 10, 2


class Probes(NamedTuple):
    """The ``output_probes``, and their slow parts as shifts down to ``rate`` have shown them.

    An observed state is mostly made of fast modes. A projection on it alone has a fast pole, and
    misses a slow mode that the loads barely reach, although time lets it hold most of the norm.
    Likewise a step or two on a few inputs may leave a slow mode of the load mixed with fast ones.
    """

    vectors: Array
    rate: float = math.inf

    def with_slow_part(
        self, model: FirstOrderModel, solve: Solve, shift: complex, R: Array
    ) -> Probes:
        """``solve`` is for this shift, and R is the load that ADI has left."""
        if _LOWER * abs(shift) > self.rate:
            return self
        observed = observed_states(model)
        sizes = np.sqrt(np.diag(model.processes.inner(observed, observed)))
        v = (observed / np.where(sizes > 0, sizes, np.inf)).sum(axis=1, keepdims=True)
        if math.isfinite(self.rate):  # the first shift takes enough steps on all of R
            v = np.hstack([v, model.over_masses(_mixed(R))])
        for _ in range(_SOLVES):
            v = abs(shift) * solve(model.E @ v)
        return Probes(np.hstack([self.vectors, v.real]), abs(shift))


def output_probes(model: FirstOrderModel) -> Array:
    """A state that the outputs magnify may be too small to show in Z or R.

    A times it brings in the other half of a resonance, which would else pass for a real pole.
    """
    observed = observed_states(model)
    return np.hstack([observed, model.rough_derivative(observed)])


def observed_states(model: FirstOrderModel) -> Array:
    """What the linear outputs see, and the quadratic ones, as one random combination each."""
    quadratic = model.outputs.M.summed(model.processes.random_vector(len(model.loads)))
    return model.over_masses(np.hstack([_mixed(model.outputs.C.T), quadratic]))


def _mixed(columns: Array) -> Array:
    return columns @ np.random.default_rng(0).uniform(1, 2, (columns.shape[1], 1))
