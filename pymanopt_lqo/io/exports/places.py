"""From the places that a user names to the equations of an export."""

import re

import numpy as np
from scipy.sparse import csr_array

from ..._common import Array
from ..formats.unknowns import DIRECTION_LIMIT, DIRECTIONS, direction_name, keys_of

# An equation's number, counted from 1; "node:direction"; or (node, direction).
Place = int | str | tuple[int | str, int | str]

ABSENT = "fixed, or follows other nodes through a constraint, such as a tie or a rigid body"


class Places:
    """What the equations stand for, as far as the export alone tells.

    Attributes:
        unknowns: Each equation's node and direction, if known.
        doubts: The export's. A doubt is added once a place is used that it bears on.
        shares: Each equation's share in its node and direction. It differs from 1 only where
            CalculiX has expanded a node.
        is_internal: Which equations belong to nodes that the program added.
        is_modal: Which are a superelement's modal points.
        is_off_centre: Which are copies of an expanded node whose mean is not the node's motion.
        doubts_about_all: What the user must be told when all nodes are taken.
    """

    def __init__(self, size: int, unknowns: Array | None, doubts: list[str]) -> None:
        self.size, self.unknowns, self.doubts = size, unknowns, doubts
        self.shares = np.ones(size)
        self.is_internal = self.is_modal = self.is_off_centre = np.full(size, False)
        self.doubts_about_all: list[str] = []
        if unknowns is not None:
            self.is_internal = unknowns[:, 0] < 0  # as Abaqus numbers its own nodes

    @property
    def may_be_modal(self) -> Array:
        """The known modal points and all scalar points, since a file may lack its QSET cards."""
        return self.is_modal | (self.unknowns is not None and self.unknowns[:, 1] == 0)

    @property
    def has_copies(self) -> bool:
        """Whether several equations have the same node and direction."""
        return self.unknowns is not None and len(np.unique(keys_of(*self.unknowns.T))) < self.size

    def rows_of(self, labels: Array) -> csr_array:
        """Each equation's share in each of these nodes and directions, as a column."""
        assert self.unknowns is not None
        both = keys_of(*np.vstack([self.unknowns, labels]).T)
        keys, codes = np.unique(both, return_inverse=True)
        n, k = self.size, len(labels)
        shares = csr_array((self.shares, (np.arange(n), codes[:n])), (n, len(keys)))
        return shares @ csr_array((np.ones(k), (codes[n:], np.arange(k))), (len(keys), k))

    def at_nodes(self, labels: Array, columns: Array, is_global: bool = False) -> Array:
        """From a row for each of these nodes and directions to one for each equation."""
        if self.unknowns is None:
            raise ValueError(
                "it needs the nodes' numbers, which the export lacks; give mapping= (--mapping), "
                "or a row for each equation"
            )
        for direction in labels[(labels[:, 1] < 0) | (labels[:, 1] >= DIRECTION_LIMIT), 1]:
            raise ValueError(f"{direction} is no direction")
        shares = self.rows_of(labels)
        for node, direction in labels[(shares.sum(axis=0) == 0) & columns.any(axis=1)]:
            raise ValueError(
                f"node {node} has no equation in the direction {direction}: it is not in the "
                f"model, or is {ABSENT}"
            )
        self.tell_about(shares @ columns.any(axis=1), is_global)
        return shares @ columns

    def index_of(self, equation: int) -> int:
        if not 1 <= equation <= self.size:
            raise ValueError(f"there is no equation {equation}; they run from 1 to {self.size}")
        return equation - 1

    def at(self, place: Place) -> Array:
        """Each equation's share in the place."""
        node, colon, _ = text_of(place).lower().partition(":")
        shares = self.equations(place) * (self.shares if colon else 1.0)
        if colon and node.strip() != "all":
            self.tell_about(shares)
        return shares

    def each_direction(self, place: Place, is_free: Array) -> list[Place]:
        """Splits NODE:all into a place for each free direction. Any other place stays whole."""
        node, _, direction = text_of(place).partition(":")
        if direction.strip().lower() != "all" or self.unknowns is None:
            return [place]
        directions = np.unique(self.unknowns[is_free & (self.at(place) > 0), 1])
        return [(node, direction_name(number)) for number in directions] or [place]

    def everywhere(self) -> Array:
        """Each equation's share in the mean over all of the user's nodes."""
        return self.shares * self._of_all_nodes("all")

    def influence(self, direction: str) -> Array:
        """How far each unknown moves when the base moves by 1 along an axis."""
        return 1.0 * self.equations(("all", direction))

    def equations(self, place: Place) -> Array:
        """Which ones belong to the place. The node or the direction may be "all"."""
        text = text_of(place)
        node, colon, direction = (part.strip() for part in text.lower().partition(":"))
        if not colon and node.isdecimal():
            return np.arange(self.size) == self.index_of(int(node))
        if direction not in (*DIRECTIONS, "all"):
            raise ValueError(
                f"{text!r} is neither an equation's number nor NODE:DIRECTION, as in 12:z or "
                "12:rotx"
            )
        if self.unknowns is None:
            raise ValueError(
                f"{text!r} needs the nodes' numbers, which the file lacks; give an equation's "
                "number, or mapping= (--mapping)"
            )
        nodes = [] if node == "all" else self.nodes_of(node, DIRECTIONS.get(direction))
        is_meant = (
            self._of_all_nodes(direction) if node == "all" else np.isin(self.unknowns[:, 0], nodes)
        )
        if not is_meant.any():
            raise ValueError(f"there is no node {node}, or all of it is {ABSENT}")
        if direction != "all":
            is_meant &= self.unknowns[:, 1] == DIRECTIONS[direction]
        if not is_meant.any():
            raise ValueError(f"node {node} has no direction {direction}, or it is {ABSENT}")
        if len(missing := np.setdiff1d(nodes, self.unknowns[is_meant, 0])):
            self.doubts.append(
                f"{text} leaves out {len(missing)} of its nodes, first {missing[0]}, which has no "
                "equation: it has no element, or follows other nodes through a constraint"
            )
        return is_meant

    def nodes_of(self, name: str, direction: int | None) -> list[int]:
        """Those that a number or a set's name stands for, in one direction or in all."""
        if not re.fullmatch(r"-?\d+", name):
            raise ValueError(
                f"{name!r} is not a node's number, as in NODE:DIRECTION; a node set needs the "
                "CalculiX deck beside the export"
            )
        return [int(name)]

    def in_global_axes(self, node: int, direction: int) -> list[tuple[int, float]]:
        """The directions and components of a unit force along one of the node's own axes."""
        return [(direction, 1.0)]

    def tell_about(self, shares: Array, is_global: bool = False) -> None:
        """Adds the doubts about a load or a sensor on these equations.

        ``is_global`` says that its directions are known to be meant in the global axes.
        """

    def _of_all_nodes(self, direction: str) -> Array:
        """The equations of the user's nodes. For "all", only their translations and rotations."""
        self.doubts += self.doubts_about_all
        is_users = ~self.is_internal if direction == "0" else ~(self.is_internal | self.is_modal)
        if direction != "all" or self.unknowns is None:
            return is_users
        is_motion = is_users & np.isin(self.unknowns[:, 1], range(1, 7))
        if not is_motion.any():
            return is_users
        for other in np.unique(self.unknowns[is_users ^ is_motion, 1]):
            name = f"direction {direction_name(other)}" if other else "scalar points, maybe modal"
            self.doubts.append(
                f"all nodes' translations and rotations are taken, but not the {name}"
            )
        return is_motion


def text_of(place: Place) -> str:
    return ":".join(map(str, place)) if isinstance(place, tuple) else str(place)
