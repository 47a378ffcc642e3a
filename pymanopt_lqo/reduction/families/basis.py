"""One basis within a family's surrogate, by descents on the Grassmann manifold.

A descent fits some members. A search then finds the worst of the box, which join the next descent.
Nothing here calls on other processes.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import scipy.linalg

from ..._common import Array
from ...problems.family_cost import FamilyCost, energy_root, first_responses, snapshots
from ...problems.manifold_cost import CostProblem
from ...projection.families.box import Place
from ...projection.families.surrogate import FamilySurrogate
from ...projection.focus.sampled import NODES
from ..methods.descents import failure_of, optimize
from ..methods.galerkin import LONG_LBFGS, FastGrassmann
from ..monitor import Monitor, OutOfTime
from .worst import Members, far_apart

# The power mean of the squared errors that a descent lowers. Higher follows the worst member more
# closely, in more steps.
_POWER = 2
# The relative decrease of the cost at which a descent ends. Further steps would only fit the few
# members more closely than the others.
_DECREASE = 2e-2
# On the way to a tolerance it also ends after so many steps, or at this share of the tolerance. A
# few more columns take less time than more steps.
_QUICK_STEPS, _AMPLE = 4, 0.25
# Descents for a given order, and the members that join after each.
_ROUNDS, _JOINING = 4, 12
# The members whose errors tell how many columns a tolerance needs.
_SAMPLED = 12
# The next number of columns is chosen for this share of the tolerance.
_SAFETY = 0.9
# A smaller basis is tried only if it has at most this share of the columns of one that passed.
_CLOSE = 0.85
# About the factor by which a descent lowers the error of a basis of snapshots.
GAIN = 2.0


@dataclass(frozen=True)
class Found:
    """A basis in the surrogate's coordinates, with the errors of the members tried, worst first."""

    V: Array
    errors: dict[Place, float]
    failure: str
    history: tuple[float, ...]
    gradient_norms: tuple[float, ...]

    @property
    def error(self) -> float:
        return max(self.errors.values())


class BasisSearch:
    """It works in coordinates that are orthonormal in the energy of the box's centre.

    ``options`` are those of the Galerkin method.

    Attributes:
        size: The most columns that a basis can have.
        best: What it would give if it were cut short.
    """

    def __init__(self, surrogate: FamilySurrogate, monitor: Monitor, **options: Any) -> None:
        small, self._monitor, self._options = surrogate.small, monitor, options
        responses = first_responses(surrogate, *[4] * bool(monitor.interruption))
        self.members, self._fitted = Members(surrogate, responses), list(responses)
        self._root = energy_root(small, list(responses.values()))
        self._back = scipy.linalg.solve_triangular(self._root, np.eye(small.unknowns))
        self._space, self.size = small.project(self._back), small.unknowns
        self._snapshots = snapshots(responses.values(), self._root)
        self._leading = np.linalg.svd(self._snapshots)[0]
        self.best: Found | None = None
        self._unseen = list(itertools.islice(small.box.spread(2), _SAMPLED))
        self._seeds = itertools.count(2)
        self.snapshot_error = functools.cache(self._snapshot_error)

    def _snapshot_error(self, count: int) -> float:
        """The worst error of some members on the leading directions of the others' responses."""
        small = self._space.project(self._leading[:, :count])
        return max(self.members.error(small, x) for x in self._unseen)

    def of_order(self, count: int) -> Found:
        V = self._leading[:, :count]
        for _ in range(max(round(_ROUNDS * self._options.get("search", 1)), 1)):
            found = self._improved(V)
            # A later basis has been fitted to the worst members of the earlier ones.
            if not (self.best and self._monitor.interruption):
                self._keep(found)
            V = found.V
            if self._monitor.interruption or count == self.size:
                break
        return cast(Found, self.best)

    def within(self, tol: float) -> Found:
        """The snapshots' errors tell how many more or fewer columns to try."""
        failing, passing, count = 0, self.size + 1, self._count_for(GAIN * tol)
        V = self._leading[:, :count]
        while True:
            found = self._improved(V, tol)
            if self._monitor.interruption:
                return self.best or self._keep(found)
            failing, passing = (failing, count) if found.error <= tol else (count, passing)
            if count == passing or passing > self.size:
                self._keep(found)
            expected = _SAFETY * tol / (found.error or 1e-300) * self.snapshot_error(count)
            count = max(self._count_for(expected), failing + 1)
            if count > (_CLOSE * passing if passing <= self.size else self.size):
                return cast(Found, self.best)
            V = self._resized(found.V, count)

    def _count_for(self, error: float) -> int:
        counts = range(1, self.size)
        return 1 + bisect.bisect(counts, False, key=lambda k: self.snapshot_error(k) <= error)

    def _resized(self, V: Array, count: int) -> Array:
        """With the snapshots' leading directions within its span, or beyond it."""
        X = snapshots(map(self.members.response, self._fitted), self._root)
        within, beyond = np.hsplit(np.linalg.qr(V, "complete")[0], [V.shape[1]])
        return np.hstack([Q @ np.linalg.svd(Q.T @ X)[0] for Q in (within, beyond) if Q.size])[
            :, :count
        ]

    def _keep(self, found: Found) -> Found:
        self.best = replace(found, V=self._back @ found.V)
        return self.best

    def _improved(self, V: Array, tol: float | None = None) -> Found:
        """A descent, and then a search whose worst members join the next descent."""
        monitor, failure = self._monitor, ""
        monitor.begin(f"order {self._space.degree * V.shape[1]}")
        if V.shape[1] < self.size and not monitor.interruption:
            V, failure = self._descended(V, tol)
        errors = self.members.search(
            self._space.project(V), self._fitted, next(self._seeds), monitor, tol or math.inf
        )
        level = np.median([errors.get(x, 0) for x in self._fitted])
        self._fitted[:0] = far_apart(
            (x for x in errors if errors[x] > level and x not in self._fitted), _JOINING
        )
        return Found(V, errors, failure, tuple(monitor.history), tuple(monitor.gradient_norms))

    def _descended(self, V: Array, tol: float | None) -> tuple[Array, str]:
        monitor, options = self._monitor, self._options
        goals = {x: self.members.goal(x, NODES // 2) for x in self._fitted}
        problem = CostProblem(
            FamilyCost(FastGrassmann(*V.shape), self._space, goals, lambda _: V, _POWER)
        )
        optimizer, steps = options.get("optimizer", LONG_LBFGS), options.get("max_iterations", 1000)
        steps, enough = (min(steps, _QUICK_STEPS), (_AMPLE * tol) ** 2) if tol else (steps, 0)
        try:
            found = optimize(
                optimizer,
                problem,
                V,
                monitor.record,
                lambda point: point,
                steps,
                _DECREASE,
                enough=enough,
            )
            return found.point, failure_of(found)
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            monitor.interrupt()
        return cast(Array, monitor.best()) if monitor.best else V, ""
