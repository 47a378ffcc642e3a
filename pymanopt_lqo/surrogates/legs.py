"""Planning the expansion's work up to its next look at the error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common import Array
from .remainder import Remainder
from .shelf import Shelf
from .shifts import damping_by, next_shift
from .terms import Terms

# Plans aim at this share of the error that is wanted. Higher saves columns, and risks another look.
_AIM = 0.8
# An input direction rests while it holds less than this share of the goal. Higher saves solves.
_RESTING_SHARE = 0.1
# At this many columns a step costs twice its solve. Lower changes shifts more readily.
_COLUMNS_PER_SOLVE = 300
# Work that leaves more than this share of the energy has stalled. Lower plans less far ahead.
_STALLED = 0.72


class Leg(NamedTuple):
    """Steps with one shift on some input directions, and the energy that they should leave."""

    shift: complex
    steps: int
    directions: Array
    forecast: float


def planned_legs(
    terms: Terms,
    remainder: Remainder,
    shelf: Shelf,
    wanted: float,
    most_columns: int,
    progress: float,
) -> Iterator[Leg]:
    """At least one, and more until the energy should be down to ``wanted``.

    Args:
        terms, remainder: The expansion so far, and what it lacks.
        shelf: The shifts whose factorizations are at hand.
        wanted: The energy that may be left.
        most_columns: The limit on the whole expansion.
        progress: The share of the energy that the last legs left.
    """
    pencil, done, added = terms.pencil, len(terms), 0
    goal = max(_AIM**2 * wanted, 1e-300)
    while not added or remainder.energy > wanted:
        directions = remainder.directions(_RESTING_SHARE * goal / pencil.B.shape[1])
        count = directions.shape[1]
        # A column costs more the more columns it must be multiplied with.
        setup_cost = pencil.setup_cost / count / (1 + done / _COLUMNS_PER_SOLVE)
        shift, steps = next_shift(
            remainder, goal, shelf.shifts, setup_cost, pencil.complex_shifts, progress > _STALLED
        )
        # Look again before the model of the remainder goes stale.
        room = min(max(4 * count, min(done, terms.window) // 2), most_columns - done) - added
        width = count * (2 if shift.imag else 1)
        if added and steps * width > room:
            return
        steps = max(1, min(steps, room // width))
        added, shelf = added + steps * width, shelf.at(shift)
        damping, before = damping_by(np.array(shift), remainder.poles) ** steps, remainder.energy
        remainder = remainder.after(damping, directions)
        progress = remainder.energy / max(before, 1e-300)
        yield Leg(shift, steps, directions, remainder.energy)
