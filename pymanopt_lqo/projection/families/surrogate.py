"""One basis on which every member of a large family is accurate.

Each round takes a few members, solves them on the basis, and adds their ``corrections``. How much
a member's outputs change in its round is the estimate of its error. Every process must call these
methods.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._common import Array
from ...linalg.sparse.solver import Solver
from ..focus.frequency import FrequencyFocus
from ..sampled_model import SampledModel
from ..surrogates.builder import StopTest
from ..surrogates.rational_krylov import first_band_shift
from ..surrogates.subspace import Subspace
from .box import Place, in_words
from .corrections import TOLERANCE, WIDTH, corrections, sketches
from .member import member_response
from .model_family import ModelFamily

# Members in a round.
_MEMBERS = 8
# Refining ends after so many rounds in which the error has not fallen, or at so many columns.
_PATIENCE, _MOST_COLUMNS = 10, 1200


class FamilySurrogate:
    """A growing ``Subspace`` of the family's stack.

    Attributes:
        small: The projection, with the outputs times the ``weights``.
        error: The estimate of its worst member's relative error.
    """

    def __init__(
        self, family: ModelFamily, focus: FrequencyFocus, solver: Solver, max_states: int | None
    ) -> None:
        self.family, self.focus, self.error = family, focus, 1.0
        self.weights = np.ones(family.outputs.D.shape[0])
        self._most = _MOST_COLUMNS if max_states is None else max(max_states // family.degree, 1)
        self._stack = stack = family.stack(solver)
        self._agree, self._rng = stack.processes.agree, np.random.default_rng(0)
        self._places = family.box.spread(0)
        try:
            solve = stack.factorize(first_band_shift(stack, focus), TOLERANCE)
        except np.linalg.LinAlgError:
            focus.check(np.zeros(1), 0)  # which names a free structure, if 0 is in the focus
            raise
        subspace = Subspace.empty(stack).extended(solve, stack.loads, WIDTH, self._most)
        if stack.outputs.influence is not None:
            subspace = subspace.extended(np.asarray, stack.outputs.influence, 1)
        self._use(subspace)

    def _use(self, subspace: Subspace) -> None:
        """Directions with neither mass nor stiffness are left out of ``small``."""
        live = self._agree(subspace.live_directions(self.focus.centre))
        stack = subspace.small if live is None else subspace.small.project(live)
        small = self.family.on(stack).weighted(self.weights)
        self.subspace, self._live, self.small = subspace, live, small
        if not self.focus.span[0] and (modes := subspace.modes(self.focus)):
            self.focus.check(np.zeros(int((modes.stiffnesses == 0).any())), 0)

    def weigh(self, weights: Array) -> None:
        self.weights, self.error = weights, 1.0
        self._use(self.subspace)

    def on_subspace(self, coordinates: Array) -> Array:
        """From the unknowns of ``small`` to those of the subspace."""
        return coordinates if self._live is None else self._live @ coordinates

    def stiffness_terms(self, coordinates: Array) -> Array:
        return self.subspace.stiffness_terms(self._agree(self.on_subspace(coordinates)))

    def release(self) -> None:
        self._stack.release()

    def response(self, place: Place, keeps_stand_in: bool = False) -> SampledModel:
        values = self.family.box.values(place)
        try:
            return member_response(self.small.at(values), self.focus, keeps_stand_in)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"the member at {in_words(values)} is not stable: its stiffness or its mass is "
                "singular, or not semidefinite"
            ) from None

    def refine(self, goal: float, stop: StopTest) -> None:
        """Until enough new members in a row have met the goal in their first round."""
        if self.error > goal:
            self._rounds(self._places, goal, stop, max(_MEMBERS, 2 * len(self.family.box)))

    def refine_at(self, places: Sequence[Place], goal: float, stop: StopTest) -> None:
        """Until these members meet the goal. ``error`` stays that of the others, if higher."""
        before = self.error
        self._rounds(iter(places), goal, stop, math.inf)
        self.error = max(self.error, before)

    def _rounds(self, places: Iterator[Place], goal: float, stop: StopTest, enough: float) -> None:
        unmet: dict[Place, SampledModel] = {}
        met: list[float] = []
        errors: list[float] = []
        while len(met) < enough or unmet:
            new = [x for x in itertools.islice(places, _MEMBERS - len(unmet)) if x not in unmet]
            if not (before := unmet | {x: self.response(x, True) for x in new}):
                break
            self._use(self.subspace.extended(np.asarray, self._corrections(before), 1))
            after = {x: self.response(x, True) for x in before}
            changes = self._agree({x: _distance(after[x], before[x]) for x in before})
            unmet = {x: after[x] for x in before if changes[x] > goal}
            met = [] if any(x in unmet for x in new) else met + [changes[x] for x in new]
            self.error = max([*met, *changes.values()])
            errors.append(self.error)
            has_stalled = len(errors) - np.argmin(errors) > _PATIENCE and min(errors) < 0.1
            is_full = len(self.subspace) >= self._most
            if self._agree(stop(self.error, 0)) or has_stalled or is_full:
                break

    def _corrections(self, responses: dict[Place, SampledModel]) -> Array:
        found = [
            sketch._replace(coordinates=list(map(self.on_subspace, sketch.coordinates)))
            for place, response in responses.items()
            for sketch in sketches(self.small, place, response, self._rng)
        ]
        room = max(self._most - len(self.subspace), 0)
        return corrections(self.family, self.subspace, self._agree(found))[:, :room]


def _distance(after: SampledModel, before: SampledModel) -> float:
    """A member that has no response, as where its load is zero, has no error."""
    return after.relative_distance(before) if after.squared_norm else 0.0
