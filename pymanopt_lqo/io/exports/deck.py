"""What a CalculiX deck says about its nodes, which the export does not."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..formats.inp import Card, read_cards
from ..formats.text import plain
from ..formats.unknowns import keys_of
from .keywords import keyword_doubts

# The elements for which CalculiX adds no nodes of its own, and the keywords for which it may.
_WITHOUT_ADDED_NODES = r"C3D(4|6|8R?|10|15|20R?)|SPRING.|MASS|DASHPOTA|DCOUP3D"
_ADDING_NODES = ("*RIGIDBODY", "*COUPLING", "*PRE-TENSIONSECTION", "*MPC", "*CONTACTPAIR")
_PLANE = "CP[ES].*|CAX.*"
# CalculiX expands these elements into solids. Each of their nodes becomes this many copies.
_COPIES = {
    r"(S|M3D)[34]R?": 4 * [2],
    r"(S|M3D)6": 3 * [3] + 3 * [2],
    r"(S|M3D)8R?": 4 * [3] + 4 * [2],
    r"B[23]1R?|T[23]D2": [4, 4],
    r"B32R?|T3D3": [8, 4, 8],
}


class Term(NamedTuple):
    node: int
    direction: int
    coefficient: float


class Dashpot(NamedTuple):
    first: int
    second: int
    constant: float


class Deck:
    """The model as it stands in the step that exports it.

    Attributes:
        nodes: Those that the deck lists, or names on a *RIGID BODY card.
        node_sets: By their names, in upper case.
        fixed: Nodes and global directions.
        turned: For each node with a *TRANSFORM, its type, R or C, and its two points.
        gauges: Nodes that are no points. Their unknowns are rotations, or a bolt's shortening.
        rigid_bodies: The reference and the rotation node of each. 0 if CalculiX makes it.
        equations: The terms of each constraint equation. The first is the one that it eliminates.
        plane: The nodes of plane and of axisymmetric elements.
        is_axisymmetric: Whether it has an axisymmetric element, which makes the whole model so.
        copies: Into how many each node of a shell or a beam is expanded.
        may_add_nodes: Whether the export may have nodes that the deck does not.
        doubts: What the user must be told, without the deck's name.
    """

    def __init__(self, path: Path, memory_limit: float) -> None:
        self.path, cards = path, read_cards(path, memory_limit)
        self.doubts = list(keyword_doubts(cards))
        self._cards = list(_until_export(cards))
        self._points = {int(row[0]): row[1:] for x in self.cards("*NODE") for row in x.rows}
        self.node_sets = self._sets("*NODE", "NSET")
        self.turned: dict[int, tuple[str, Array]] = {}
        for card in self.cards("*TRANSFORM"):
            system = card.parameters.get("TYPE", "R")[0], _vectors(card.rows[0], 2)
            self.turned |= dict.fromkeys(self.nodes_of(card.parameters["NSET"]), system)
        self.fixed = self._fixed()
        self.rigid_bodies = [
            (int(card.parameters.get("REFNODE", 0)), int(card.parameters.get("ROTNODE", 0)))
            for card in self.cards("*RIGIDBODY")
        ]
        self.nodes = {*self._points, *(x for pair in self.rigid_bodies for x in pair if x)}
        self.gauges = set(self._gauges())
        self.equations = [terms for card in self.cards("*EQUATION") for terms in _equations(card)]
        self.plane = [node for _, nodes in self._nodes_by_element(_PLANE) for node in nodes]
        self.is_axisymmetric = bool(self._elements("CAX.*"))
        self.copies = {
            node: count
            for types, counts in _COPIES.items()
            for _, nodes in self._nodes_by_element(types)
            for node, count in zip(nodes, counts)
        }
        self.dashpots = list(self._dashpots())
        self.may_add_nodes = bool(self.cards(*_ADDING_NODES)) or not (
            0 < len(self._elements(_WITHOUT_ADDED_NODES)) == len(self.cards("*ELEMENT"))
        )
        if self.turned and any(x.parameters.get("GLOBAL") == "NO" for x in self._cards):
            self.doubts.append(
                "has GLOBAL=NO, so the directions at a node with a *TRANSFORM are local, which a "
                "base motion and a *CLOAD file do not heed; export without it"
            )

    def cards(self, *keywords: str) -> list[Card]:
        return [card for card in self._cards if card.keyword in keywords]

    def expanded_elements(self) -> dict[int, list[int]]:
        """The nodes of each element that CalculiX turns into a solid, by its number."""
        return dict(self._nodes_by_element("|".join([*_COPIES, _PLANE])))

    def nodes_of(self, field: str) -> list[int]:
        """A node's number, or the name of a set."""
        return [int(field)] if field.isdecimal() else self.node_sets[field]

    def fixes(self, unknowns: Array) -> Array:
        """For each row of node and direction, whether it is fixed."""
        return np.isin(keys_of(*unknowns.T), keys_of(*np.reshape([*self.fixed], (-1, 2)).T))

    def position(self, node: int) -> Array:
        return _vectors(self._points.get(node, []), 1)[0]

    def axis(self, node: int, direction: int) -> Array:
        """The global components of a node's own direction 1, 2 or 3.

        On the axis of a cylindrical system, the first two are NaN.
        """
        if node not in self.turned:
            return np.eye(3)[direction - 1]
        kind, (a, b) = self.turned[node]
        if kind == "C":
            third = _unit(b - a)
            second = _unit(np.cross(third, self.position(node) - a))
            return (np.cross(second, third), second, third)[direction - 1]
        first, third = _unit(a), _unit(np.cross(a, b))
        return (first, np.cross(third, first), third)[direction - 1]

    def _sets(self, keyword: str, parameter: str) -> dict[str, list[int]]:
        """Of nodes or of elements. A set that is defined again grows."""
        sets: dict[str, list[int]] = defaultdict(list)
        for card in (x for x in self.cards(keyword) if parameter in x.parameters):
            sets[card.parameters[parameter]] += [int(row[0]) for row in card.rows]
        for card in self.cards(f"*{parameter}"):
            members = sets[card.parameters[parameter]]
            if "GENERATE" in card.parameters:
                for first, last, *step in (map(int, row) for row in card.rows):
                    members += range(first, last + 1, *step)
            else:
                for field in card.fields:
                    members += [int(field)] if field.isdecimal() else dict(sets)[field]
        return {name: list(dict.fromkeys(members)) for name, members in sets.items()}

    def _fixed(self) -> set[tuple[int, int]]:
        fixed: set[tuple[int, int]] = set()
        # The first OP=NEW of a step frees all that was fixed before it.
        is_first = False
        for card in self.cards("*STEP", "*BOUNDARY"):
            if card.keyword == "*STEP":
                is_first = True
                continue
            if is_first and card.parameters.get("OP") == "NEW":
                fixed.clear()
            is_first = False
            for name, first, last, *_ in ([*row, ""] for row in card.rows):
                directions = range(int(first), int(last or first) + 1)
                fixed |= {(node, x) for node in self.nodes_of(name) for x in directions}
        return {
            (node, direction)
            for node, direction in fixed
            if node not in self.turned or all((node, x) in fixed for x in (1, 2, 3))
        }

    def _gauges(self) -> Iterator[int]:
        yield from (rotation for _, rotation in self.rigid_bodies)
        yield from (int(card.parameters["NODE"]) for card in self.cards("*PRE-TENSIONSECTION"))
        for kind, *fields in (card.fields for card in self.cards("*MPC")):
            if kind not in ("BEAM", "PLANE", "STRAIGHT"):  # the last node holds the measured value
                yield [node for field in fields for node in self.nodes_of(field) if node][-1]

    def _elements(self, types: str) -> list[Card]:
        return [x for x in self.cards("*ELEMENT") if re.fullmatch(types, x.parameters["TYPE"])]

    def _nodes_by_element(self, types: str) -> list[tuple[int, list[int]]]:
        """Each element's number and its nodes."""
        rows = (row for card in self._elements(types) for row in card.rows)
        return [(int(number), [*map(int, nodes)]) for number, *nodes in rows]

    def _dashpots(self) -> Iterator[Dashpot]:
        ends = {int(x[0]): x[1:] for card in self._elements("DASHPOTA") for x in card.rows}
        element_sets = self._sets("*ELEMENT", "ELSET") if ends else {}
        for card in self.cards("*DASHPOT"):
            name, constants = card.parameters["ELSET"], [float(plain(x[0])) for x in card.rows]
            if len(set(constants)) > 1:
                self.doubts.append(
                    f"has dashpots in {name} that vary with the frequency or the temperature; "
                    f"their first constant, {constants[0]:g}, is taken throughout"
                )
            for first, second in (map(int, ends[element]) for element in element_sets[name]):
                if np.array_equal(self.position(first), self.position(second)):
                    raise ValueError(f"a dashpot in {name} has no length")
                yield Dashpot(first, second, constants[0])


def _until_export(cards: list[Card]) -> Iterator[Card]:
    is_exporting = False
    for card in cards:
        if is_exporting and card.keyword == "*ENDSTEP":
            return
        is_exporting |= card.parameters.get("SOLVER") == "MATRIXSTORAGE"
        yield card


def _equations(card: Card) -> Iterator[list[Term]]:
    """An equation is its count of terms, then the terms. A card with REMOVE defines none."""
    fields = iter([] if card.parameters else card.fields)
    for count in fields:
        triples = zip(range(int(count)), fields, fields, fields)
        yield [Term(int(node), int(way), float(plain(x))) for _, node, way, x in triples]


def _vectors(fields: list[str], count: int) -> Array:
    """A field that is empty or missing is zero."""
    numbers = [float(plain(field or "0")) for field in fields] + 3 * count * [0.0]
    return np.reshape(numbers[: 3 * count], (count, 3))


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or np.nan)
