"""Covering frequencies by several projections, where a viscoelastic part changes the modes.

The cost of one projection would grow with the fourth power of its modes. So each range of the
frequencies holds only a few modes, and gets a projection and a shift of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias, cast

import numpy as np

from ..._common import Array
from ..focus.frequency import FrequencyFocus
from ..focus.sampled import SampledForm
from ..model import Model
from .builder import SmallModel, StopTest
from .rational_krylov import has_varying_part
from .refiner import Refiner

# A range should hold about this many modes.
_MODES_PER_RANGE = 12
# At this many states for each input a projection pauses, and a range with too many modes is split.
_STATES_PER_RANGE = 80

# A function that refines one projection to the tolerance, or until the test says to stop.
Refine: TypeAlias = Callable[[StopTest], SmallModel]


def in_ranges(
    model: Model, panels: Array, tolerance: float, projection_for: Callable[[Array], Refine]
) -> Iterator[tuple[Array, SmallModel]]:
    """The panels of each range with their small model, from the lowest range up.

    Without a viscoelastic part, there is one range.
    """
    if not has_varying_part(model):
        yield panels, projection_for(panels)(lambda error, states: False)
        return
    low, top, most = panels.min(), panels.max(), _STATES_PER_RANGE * model.loads.shape[1]
    high = top
    while low < top:
        own = np.clip(panels[(panels[:, 1] > low) & (panels[:, 0] < high)], low, high)
        refine = projection_for(own)
        found = refine(lambda error, states: states > most)
        poles = np.sort(cast(SampledForm, found.form).poles.imag)
        poles = poles[(low < poles) & (poles < high)]
        if found.error > tolerance and len(poles) > 1.5 * _MODES_PER_RANGE:
            high = poles[_MODES_PER_RANGE]
            continue
        yield own, refine(lambda error, states: False) if found.error > tolerance else found
        width = (high - low) * min(_MODES_PER_RANGE / max(len(poles), 1), 3)
        low = max(high, panels[panels[:, 1] > high, 0].min(initial=top))
        high = top if low + 1.3 * width > top else low + width


def covering(
    whole: Refiner, inputs: Array, spectrum: FrequencyFocus, tolerance: float
) -> Iterator[SmallModel]:
    """Small models for these inputs that together cover the spectrum, each frequency alike."""

    def projection_for(panels: Array) -> Refine:
        focus = _Evenly(spectrum, tuple(map(tuple, panels)), spectrum.unit)
        return partial(whole.for_inputs(inputs, focus).refine, tolerance)

    model, panels = whole.model.for_inputs(inputs), spectrum.first_panels()
    return (found for _, found in in_ranges(model, panels, tolerance, projection_for))


@dataclass(frozen=True)
class _Evenly(FrequencyFocus):
    """Ranges of a spectrum, with each frequency to the same relative accuracy."""

    spectrum: FrequencyFocus
    ranges: tuple[tuple[float, ...], ...]
    unit: str

    def __str__(self) -> str:
        return str(self.spectrum)

    @cached_property
    def pieces(self) -> Array:
        return np.array(self.ranges)

    def first_panels(self) -> Array:
        return self.pieces

    def weight(self, frequencies: Array) -> Array:
        return np.ones(len(frequencies))

    def judged_at(self, poles: Array) -> tuple[Array, None]:
        return self.sketch(poles)[0], None

    @property
    def state_share(self) -> float:
        """A stress field may later ask for a part of the state that no output sees."""
        return 0.1
