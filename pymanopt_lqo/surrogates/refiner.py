"""Normal forms of a system to a chosen accuracy: exact if it is small, expanded if it is large."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from .._common import Array, ConvergenceWarning
from ..equations.dense import DenseAnalysis
from ..equations.normal_form import NormalForm
from ..solvers.pencil import Pencil
from .expansion import Expansion

# No expansion is refined beyond this relative error: rounding has taken over.
FINEST = 1e-13
# An approximation whose error is this share of a distance gives that distance to about 1 %.
SHARE = 0.05
MOST_COLUMNS = 3000


@dataclass(frozen=True)
class Approximation:
    """A normal form, an estimate of its relative H2 error, and the map from its states to x."""

    form: NormalForm
    error: float
    lift: Callable[[Array], Array]

    @classmethod
    def exact(cls, dense: DenseAnalysis) -> Approximation:
        return cls(dense.normal_form, 0.0, dense.controllability_factor.__matmul__)


class Approximator:
    """Gives ever better approximations of one system, and keeps the work between them.

    Args:
        pencil: The model.
        dense: Makes the dense analysis. For a large model it is the way out if the expansion
            does not converge, and None if there is none.
        max_states: The most columns of the expansion. By default 3000, or what fits in 4 GB.
            0 goes straight to the dense analysis.
    """

    def __init__(
        self,
        pencil: Pencil,
        dense: Callable[[], DenseAnalysis] | None,
        max_states: int | None = None,
    ) -> None:
        self.pencil, self._dense, self._max_states = pencil, dense, max_states
        self._expansion: Expansion | None = None
        self._reach = math.inf
        self.latest: Approximation | None = None

    @property
    def factorizations(self) -> int:
        return self._expansion.factorizations if self._expansion else 0

    def approximate(
        self,
        tolerance: float,
        should_stop: Callable[[float], bool] = lambda error: False,
        eventual: float | None = None,
    ) -> Approximation:
        """Refine to ``tolerance`` if possible. ``eventual`` is a guess of the last one asked."""
        tolerance = max(tolerance, FINEST)
        if self.latest is not None and self.latest.error <= tolerance:
            return self.latest
        if self._max_states != 0:
            expansion = self._expansion_for(tolerance, eventual or tolerance)
            size = len(expansion.series)
            expansion.refine(tolerance, should_stop)
            if self.latest is None or len(expansion.series) > size:
                self.latest = _snapshot(expansion)
            if expansion.error <= tolerance or self._dense is None or should_stop(expansion.error):
                return self.latest
        assert self._dense is not None
        self.latest = Approximation.exact(self._dense())
        return self.latest

    def accurate(self) -> Approximation:
        """To a relative error of 1e-5, and on to 1e-7 for as long as that is cheap."""
        self.approximate(1e-5, eventual=1e-7)
        expansion = self._expansion
        return self.approximate(1e-7, lambda _: len(expansion.series if expansion else ()) > 600)

    def salvage(self) -> Approximation:
        """What there is after Ctrl-C. If there is nothing yet, the interrupt goes on."""
        if self._expansion is None or not self._expansion.series.squared_norm:
            raise KeyboardInterrupt
        self.latest = _snapshot(self._expansion)
        return self.latest

    def release(self) -> None:
        """Free the factorization that a further refinement could have used."""
        if self._expansion is not None:
            self._expansion.release()

    def _expansion_for(self, tolerance: float, eventual: float) -> Expansion:
        """The expansion so far, unless its solves were too loose for this tolerance."""
        pencil = self.pencil
        if self._expansion is None or tolerance < self._reach:
            solve_tolerance = 0 if pencil.is_exact else max(min(tolerance, eventual) / 100, 1e-14)
            self._reach = 10 * solve_tolerance
            room = pencil.agree(min(MOST_COLUMNS, max(200, int(5e8 / max(len(pencil.B), 1)))))
            limit = self._max_states or room
            self._expansion = Expansion(pencil, solve_tolerance, limit)
        return self._expansion


def _snapshot(expansion: Expansion) -> Approximation:
    """Reversing the order of the states makes the state matrix upper triangular."""
    series = expansion.series
    matrices = (
        series.state_matrix(len(series))[::-1, ::-1],
        series.q[::-1],
        series.C[:, ::-1],
        series.M[:, ::-1, ::-1],
    )
    a, q, C, M = (matrix.copy() for matrix in matrices)
    form = NormalForm(a, q, C, M, is_triangular=True)
    return Approximation(form, expansion.error, lambda z: series.combine(z[::-1].copy()))


def squared_h2_norm(approximator: Approximator) -> float:
    """The projection misses only the square of its error, so a modest accuracy is plenty."""
    found = approximator.accurate()
    if found.error > 1e-3 and found.form.squared_norm:
        _warn("H2 norm", found.error**2 / 2)
    return found.form.squared_norm


def squared_h2_distance(first: Approximator, second: Approximator) -> float:
    """Refine both until their own errors are well below the distance between them."""
    tolerance = 1e-3
    while True:
        pair = [side.approximate(tolerance, eventual=1e-5) for side in (first, second)]
        size = math.sqrt(max(found.form.squared_norm for found in pair))
        distance = math.sqrt(pair[0].form.squared_distance(pair[1].form))
        doubt = math.hypot(*(found.error * math.sqrt(found.form.squared_norm) for found in pair))
        if doubt <= max(SHARE / 5 * distance, 2 * FINEST * size):
            break
        if max(found.error for found in pair) > tolerance:
            if doubt > SHARE * distance:
                _warn("H2 norm of the difference", doubt / max(distance, doubt))
            break
        tolerance = max(SHARE / 10 * distance, doubt / 1000) / size
    return distance**2 + doubt**2


def _warn(what: str, error: float) -> None:
    warnings.warn(
        f"the expansion of the large system has not converged: the {what} may be off by "
        f"{100 * error:.2g} % or more",
        ConvergenceWarning,
        stacklevel=5,
    )
