"""The search for the member that a small family gets most wrong."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np

from ..._common import Array
from ...problems.sampled_error import SampledError
from ...problems.samples import Goal, Samples
from ...projection.families.box import Place
from ...projection.families.model_family import ModelFamily
from ...projection.families.surrogate import FamilySurrogate
from ...projection.focus.sampled import NODES, SampledForm
from ...projection.sampled_model import SampledModel
from ...systems.weights import by_owner
from ..monitor import Monitor

# New members that a search begins with, at least and for each parameter; and how many of the worst
# it climbs from.
_FEWEST, _PER_PARAMETER, _CLIMBS = 40, 8, 3
# A run that has been cut short still tries so many.
_IN_HASTE = 4
# Places are neighbours within this share of each range.
_NEAR = 0.15
# What is below this share of the surrogate's error is left out of a response.
_NEGLECT = 1e-2


def far_apart(places: Iterable[Place], count: int) -> list[Place]:
    """The first so many, without those that lie next to an earlier one."""
    found: list[Place] = []
    for place in places:
        if len(found) < count and all(abs(np.subtract(place, x)).max() > _NEAR for x in found):
            found.append(place)
    return found


class Members:
    """The full members of a surrogate as it is now. Each is solved once.

    Args:
        surrogate: It must not grow while this is in use.
        known: Responses that are at hand.
    """

    def __init__(self, surrogate: FamilySurrogate, known: dict[Place, SampledModel]) -> None:
        self.surrogate, self.box, self._known = surrogate, surrogate.family.box, dict(known)

    def response(self, place: Place) -> SampledModel:
        if place not in self._known:
            self._known[place] = self.surrogate.response(place)
        return self._known[place]

    def goal(self, place: Place, nodes: int) -> Goal:
        return Goal(self.response(place), neglect=_NEGLECT * self.surrogate.error, nodes=nodes)

    def error(self, small: ModelFamily, place: Place, nodes: int = NODES // 2) -> float:
        """Relative to the member's own norm. It is 0 if the member has no response."""
        if not (squared_norm := self.response(place).squared_norm):
            return 0.0
        form, samples = self._reduced(small, place), Samples(self.goal(place, nodes), 0)
        panels, Y = samples.resolving(form.poles)
        error = SampledError(samples.output_basis, Y, form.rows(panels, nodes), form.C, form.M)
        return math.sqrt(error.value / squared_norm)

    def output_errors(self, small: ModelFamily, place: Place) -> Array:
        """Each relative to the output's own norm."""
        full, outputs = self.response(place), self.response(place).model.outputs
        squares = full.squared_gaps(self._reduced(small, place)), full.squared_norms
        gaps, norms = (by_owner(x, outputs, np.arange(len(outputs.D))) for x in squares)
        return gaps / np.where(norms > 0, norms, np.inf)

    def is_damped(self, small: ModelFamily, place: Place) -> bool:
        """Whether all poles of this member, but those of rigid-body modes, decay."""
        form = self._reduced(small, place)
        poles = form.poles[abs(form.poles) > 1e-3 * self.surrogate.focus.span[0]]
        return bool((poles.real < -1e-13 * abs(poles)).all())

    def _reduced(self, small: ModelFamily, place: Place) -> SampledForm:
        model, full = small.at(self.box.values(place)), self.response(place)
        form = SampledModel.with_unit_mass(model, full.focus, np.eye(small.unknowns))
        return form.with_feedthrough(form.model.outputs.D - full.model.outputs.D)

    def search(
        self,
        small: ModelFamily,
        suspects: Iterable[Place],
        seed: int,
        monitor: Monitor,
        limit: float,
    ) -> dict[Place, float]:
        """The errors of the suspects, of new members and along some climbs, the worst first.

        An error above ``limit`` spares the further climbs.
        """
        errors: dict[Place, float] = {}

        @functools.cache
        def height(place: Place) -> float:
            if len(errors) >= _IN_HASTE and monitor.should_stop(max(errors.values())):
                return -1
            try:
                errors[place] = self.error(small, place)
            except KeyboardInterrupt:
                monitor.interrupt()
            return errors.get(place, -1)

        count = max(_FEWEST, _PER_PARAMETER * len(self.box))
        new = itertools.islice(self.box.spread(seed), count)
        ranked = sorted(dict.fromkeys([*suspects, *new]), key=height, reverse=True)
        for place in far_apart(ranked, _CLIMBS):
            if height(self.box.climb(height, place)) > limit:
                break
        return dict(sorted(errors.items(), key=lambda item: -item[1]))
