"""The places of a CalculiX export, by its deck."""

from collections.abc import Iterator

import numpy as np

from ..._common import Array
from ..formats.unknowns import DIRECTIONS, direction_name
from .deck import Deck, Term
from .expanded import lacks_a_copy
from .places import Places

# What the digits of a deck may leave of a sum that is meant to be zero.
_CANCELLED = 1e-4


class DeckPlaces(Places):
    """With the node sets, the local axes, and the meaning of each node."""

    def __init__(self, places: Places, deck: Deck) -> None:
        assert places.unknowns is not None
        super().__init__(places.size, places.unknowns, places.doubts)
        self._deck, (self._nodes, self._directions) = deck, places.unknowns.T
        self._is_added = ~np.isin(self._nodes, list(deck.nodes))
        # The equations that remain in a shell node's fixed direction, or in a plane element's z,
        # only deform the section. They do not move the node.
        self._is_thickness = deck.fixes(places.unknowns) | (
            np.isin(self._nodes, deck.plane) & (self._directions == 3)
        )
        self.shares = places.shares * ~self._is_thickness
        self.is_internal = self._is_added | np.isin(self._nodes, list(deck.gauges))
        self.is_off_centre = lacks_a_copy(places.unknowns, deck.copies) & (self.shares > 0)

    def nodes_of(self, name: str, direction: int | None) -> list[int]:
        """A set's fixed nodes are left out, as they are from "all"."""
        deck = self._deck
        if name.removeprefix("-").isdecimal():
            return [int(name)]
        if (members := deck.node_sets.get("".join(name.upper().split()))) is None:
            listing = ", ".join(list(deck.node_sets)[:20]) or "none"
            raise ValueError(f"{deck.path.name} has no node set {name!r}; it has {listing}")
        ways = (1, 2, 3) if direction is None else (direction,)
        return [
            node
            for node in members
            if node in deck.nodes and not all((node, x) in deck.fixed for x in ways)
        ]

    def in_global_axes(self, node: int, direction: int) -> list[tuple[int, float]]:
        if direction not in (1, 2, 3):
            return [(direction, 1.0)]
        if np.isnan(axis := self._deck.axis(node, direction)).any():
            raise ValueError(f"node {node} lies on the axis of its cylindrical *TRANSFORM")
        return [(way, x) for way, x in enumerate(axis, 1) if abs(x) > 1e-12]

    def tell_about(self, shares: Array, is_global: bool = False) -> None:
        deck = self._deck
        for node in self._nodes[(shares != 0) & self.is_off_centre][:1]:
            self.doubts.append(
                f"a constraint has eliminated a copy of the shell or beam node {node}, so the "
                "mean of the others may lie off the mid-surface or the axis"
            )
        turned = [] if is_global else list(deck.turned)
        for node in np.intersect1d(self._nodes[shares != 0], turned)[:1]:
            self.doubts.append(
                f"node {node} has a *TRANSFORM in {deck.path.name}, but a place's direction is the "
                "global one; only a *CLOAD file is read in the local axes"
            )

    def influence(self, direction: str) -> Array:
        axis, deck = DIRECTIONS[direction], self._deck
        if deck.is_axisymmetric and axis != 2:
            raise ValueError("the base of an axisymmetric model moves only along its axis, y")
        if deck.plane and axis == 3 and np.isin(self._nodes[~self.is_internal], deck.plane).all():
            raise ValueError("the base of a plane model moves only along x or y")
        self.doubts += (f"{deck.path.name} {doubt}" for doubt in self._doubts_about_base(axis))
        is_point = ~self.is_internal | np.isin(self._nodes, self._added_references())
        return 1.0 * (is_point & ~self._is_thickness & (self._directions == axis))

    def _added_references(self) -> Array:
        """The reference nodes that CalculiX made for rigid bodies without a REF NODE.

        Its first added nodes are the missing REF and ROT nodes, in the order of the cards.
        """
        is_reference = [
            i == 0 for pair in self._deck.rigid_bodies for i, x in enumerate(pair) if not x
        ]
        added = np.unique(self._nodes[self._is_added])[: len(is_reference)]
        return added[np.array(is_reference[: len(added)], bool)]

    def _doubts_about_base(self, axis: int) -> Iterator[str]:
        deck, name = self._deck, direction_name(axis)
        for reference, rotation in deck.rigid_bodies:
            if not reference and deck.cards("*COUPLING", "*PRE-TENSIONSECTION"):
                yield "has a *RIGID BODY whose node we may mistake; give it a REF NODE"
            if (reference, axis) in deck.fixed and (not rotation or rotation in self._nodes):
                yield (
                    f"fixes the REF NODE {reference} of a rigid body that can turn, so the export "
                    "lacks that body's moment under a base motion; free it, and use --hold"
                )
        for terms in deck.equations:
            if self._resists(terms, axis):
                yield (
                    f"has an *EQUATION for node {terms[0].node} that a translation along {name} "
                    "does not satisfy, so its nodes may not move with the base as we assume"
                )
                return

    def _resists(self, terms: list[Term], axis: int) -> bool:
        deck = self._deck
        moved = sum(
            coefficient * deck.axis(node, direction)[axis - 1]
            for node, direction, coefficient in terms
            if direction in (1, 2, 3) and node not in deck.gauges
        )
        return not abs(moved) <= _CANCELLED * sum(abs(term.coefficient) for term in terms)
