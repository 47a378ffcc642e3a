"""The latest factorizations. Small ones are kept, because an expansion returns to its shifts."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..solvers.factorizations import Solve

# Besides the one in use, so many are kept, with at most so many entries in all.
_MOST_SPARES, _SPARE_ENTRIES = 12, 1e7


@dataclass(frozen=True)
class Shelf:
    """Shifts and their solves, the one in use first.

    A released shift stays, with None for its solves, so that releasing changes no plan.
    """

    items: tuple[tuple[complex, Solve | None], ...] = ()
    spares: int = 0

    @property
    def shifts(self) -> list[complex]:
        return [shift for shift, _ in self.items]

    @property
    def solve(self) -> Solve | None:
        return self.items[0][1]

    def at(self, shift: complex) -> Shelf:
        """With this shift in use, and without what there is then no room for."""
        others = [item for item in self.items if item[0] != shift][: self.spares]
        return replace(self, items=((shift, dict(self.items).get(shift)), *others))

    def filled(self, solve: Solve, entries: float) -> Shelf:
        """With the solves for the shift in use, whose factors have so many entries."""
        spares = min(int(_SPARE_ENTRIES / entries), _MOST_SPARES)
        return Shelf(((self.items[0][0], solve), *self.items[1:]), spares)

    def released(self) -> Shelf:
        return replace(self, items=tuple((shift, None) for shift in self.shifts))
