"""A projection's error over frequency, checked by how the model went on to change."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._common import Array

# Where the last estimate was less than this many times the change that followed, the next is
# raised to match, up to the second number. Lowering it likewise would make it too low at times.
_SAFETY, _MOST_DISTRUST = 1.5, 100
# Ranges of frequency that are scaled apart, per decade.
_RANGES = 2


@dataclass(frozen=True)
class Estimate:
    """What the residual tells.

    Attributes:
        frequencies: The nodes.
        parts: Each one's part of the squared relative error, before scaling.
        directions: Combinations of the look-ahead columns, most wanted first.
        errors: The part of the error along each.
        factors: The scaling of the parts, by range.
    """

    frequencies: Array
    parts: Array
    directions: Array
    errors: Array
    factors: Mapping[int, float] = field(default_factory=dict)

    @property
    def below(self) -> Array:
        """The error up to each node."""
        factors = np.array([self.factors.get(i, 1.0) for i in self._ranges()])
        return np.sqrt(np.cumsum(self.parts * factors**2))

    @property
    def error(self) -> float:
        return float(min(self.below[-1], 1))

    def calibrated(self, earlier: Estimate, changes: Array) -> Estimate:
        """Where the error has fallen, the squared ``changes`` of the model show what it was."""
        factors, before = dict(earlier.factors), earlier._by_range(earlier.parts)
        moved = self._by_range(changes)
        for i, now in self._by_range(self.parts).items():
            if now < 0.7 * before.get(i, 0):
                seen = moved[i] / (before[i] - now)
                factors[i] = np.clip(_SAFETY * seen, 1, _MOST_DISTRUST)
        return replace(self, factors=factors)

    def _ranges(self) -> Array:
        return np.floor(_RANGES * np.log10(self.frequencies + 1e-300)).astype(int)

    def _by_range(self, squares: Array) -> dict[int, float]:
        ranges = self._ranges()
        return {i: squares[ranges == i].sum() ** 0.5 for i in np.unique(ranges)}
