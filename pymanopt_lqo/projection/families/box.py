"""The designs that a family's ranges allow: how they are named, spread out and searched."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..._common import Array
from ..._matrices import as_matrix, dense
from ..parameters import Parameter, Values, by_name

# A design as each parameter's share of its range, from 0 to 1.
Place: TypeAlias = tuple[float, ...]

# A value may lie outside its range by this share of its size, as rounding leaves it.
_SLACK = 1e-12
# The steps of a climb, as shares of a range. The first ones go from corner to corner.
_STEPS = 1, 1, 0.5, 0.2, 0.07


class Box:
    """The ranges of some parameters, which are sorted by name."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        found = by_name(parameters)
        self.names = tuple(sorted(found))
        self.parameters = tuple(found[name] for name in self.names)
        self.ends = np.array([[x.low for x in self.parameters], [x.high for x in self.parameters]])
        self.centre: Place = (0.5,) * len(found)
        # A design without the centre's coincidences, such as a load that is zero there.
        shares = np.random.default_rng(0).uniform(0.3, 0.7, len(found))
        self.generic: Values = self.values(tuple(shares.tolist()))

    def __len__(self) -> int:
        return len(self.names)

    def values(self, place: Place) -> dict[str, float]:
        return {x.name: _value(x, share) for x, share in zip(self.parameters, place)}

    def ordered(self, given: Mapping[str, Any]) -> list[Any]:
        """One entry for each parameter."""
        known = f"the parameters are {', '.join(self.names)}"
        for name in (x for x in given if x not in self.names):
            raise ValueError(f"unknown parameter {name!r}: {known}")
        if missing := [x for x in self.names if x not in given]:
            raise ValueError(f"missing a value for {', '.join(map(repr, missing))}: {known}")
        return [given[name] for name in self.names]

    def checked(self, designs: Any) -> Array:
        """With one row for each design."""
        rows = dense(as_matrix("a design", designs))
        if rows.shape[1] != len(self):
            raise ValueError(
                f"a design is a row with one value for each of {', '.join(self.names)}, but these "
                f"values have shape {np.shape(designs)}"
            )
        for x, column in zip(self.parameters, rows.T):
            slack = _SLACK * max(abs(x.low), abs(x.high))
            is_outside = (column < x.low - slack) | (column > x.high + slack)
            if is_outside.any():
                which = f" in design {is_outside.argmax()}" * (len(rows) > 1)
                raise ValueError(
                    f"{x.name} = {column[is_outside][0]:.10g}{which} is outside its range, from "
                    f"{x.low:g} to {x.high:g}"
                )
        return np.clip(rows, *self.ends)

    def named(self, design: Array) -> dict[str, float]:
        return dict(zip(self.names, design.tolist()))

    def spread(self, seed: int) -> Iterator[Place]:
        """Corners and inner places in turn, without end. No corner comes twice."""
        rng = np.random.default_rng(seed)
        corners = self._corners(rng)
        while True:
            # A Latin hypercube, crowded towards the faces, where members are hardest to fit.
            strata = rng.permuted(np.tile(np.arange(8), (len(self), 1)), axis=1).T
            for inner in np.sin(np.pi / 16 * (strata + rng.random(strata.shape))) ** 2:
                yield from itertools.islice(corners, 1)
                yield tuple(inner.tolist())

    def _corners(self, rng: np.random.Generator) -> Iterator[Place]:
        """In opposite pairs, from the lowest and the highest on."""
        seen: set[Place] = set()
        corner: Array = np.zeros(len(self))
        while len(seen) < 2 ** len(self):
            for place in (tuple(corner.tolist()), tuple((1 - corner).tolist())):
                if place not in seen:
                    seen.add(place)
                    yield place
            corner = 1.0 * rng.integers(2, size=len(self))

    def climb(self, height: Callable[[Place], float], place: Place) -> Place:
        """Uphill, one parameter at a time. ``height`` should remember its values."""
        for step, i, sign in itertools.product(_STEPS, range(len(self)), (1, -1)):
            moved = (*place[:i], min(max(place[i] + sign * step, 0.0), 1.0), *place[i + 1 :])
            place = max(place, moved, key=height)
        return place


def in_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def _value(x: Parameter, share: float) -> float:
    if share in (0, 1):
        return x.high if share else x.low
    return x.low * (x.high / x.low) ** share if x.log else x.low + (x.high - x.low) * share
