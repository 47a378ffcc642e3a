"""Matching the nodes of a file of results with the equations of an export."""

import numpy as np
from scipy.sparse import csr_array

from ..._common import Array
from ..exports.deck import Deck
from ..exports.export import Export
from ..exports.places import Places
from ..formats.unknowns import keys_of
from ..formats.variables import Refusal
from .printed import PrintedShapes, any_in_cells

# A file has about six digits, so a coordinate or a fixed node's motion may be off by this share of
# the largest.
_ROUNDING = 1e-4


def users_nodes(printed: PrintedShapes, export: Export) -> Array:
    """For each point of the mesh, its node in the user's deck."""
    if (deck := export.deck) is None:
        if export.places.has_copies:
            cause = "CalculiX has expanded its shells or beams, and only their deck tells how"
            raise Refusal("; ".join([f"{cause}; put its .inp beside the export", *export.doubts]))
        return printed.nodes
    nodes, points = printed.nodes, np.asarray(printed.mesh.points)
    is_own = np.isin(nodes, list(deck.nodes))
    for node in nodes[is_own][_lie_elsewhere(nodes[is_own], points[is_own], deck)]:
        raise _other_mesh(f"its node {node} lies elsewhere in {deck.path.name}")
    return _with_copies_named(printed, ~is_own, deck)


def _with_copies_named(printed: PrintedShapes, is_copy: Array, deck: Deck) -> Array:
    """Each point's node, where a copy of an expanded node gets that node's number.

    A copy lies beside its node, so that node is the nearest one of the same element in the deck.
    """
    mesh, nodes, expanded = printed.mesh, printed.nodes.copy(), deck.expanded_elements()
    points, members, ends = np.asarray(mesh.points), mesh.cell_connectivity, mesh.cell_offsets
    has_copies = any_in_cells(mesh, is_copy)
    unexpanded = expanded.keys() & set(printed.elements[~has_copies])
    if any(expanded[x][0] in deck.copies for x in unexpanded):  # a plane element does not bend
        raise Refusal(
            "its shells or beams are not expanded, so their bending stress is averaged away; "
            + printed.request
        )
    positions = {node: deck.position(node) for node in {*deck.copies, *deck.plane}}
    for cell in np.flatnonzero(has_copies):
        if (own := expanded.get(printed.elements[cell])) is None:
            raise _other_mesh(
                f"its element {printed.elements[cell]} is not as in {deck.path.name} (nor can a "
                "composite's layers be placed)"
            )
        copies = members[ends[cell] : ends[cell + 1]]
        distances = np.linalg.norm(points[copies, None] - [positions[x] for x in own], axis=2)
        nodes[copies] = np.take(own, distances.argmin(axis=1))
    return nodes


def printed_motions(printed: PrintedShapes, nodes: Array, export: Export) -> tuple[Array, Array]:
    """The translations among the equations that the file has, and their motion in each shape."""
    means = _points_of_equations(printed.nodes, nodes, export.places)
    unknowns, points = export.places.unknowns, printed.mesh.points
    assert unknowns is not None
    counts = np.diff(means.indptr)
    is_known = counts > 0
    if export.deck and len(averaged := np.flatnonzero(counts > 1)):
        # A section with an offset has its copies to one side, so their mean is not the node.
        centres = means[averaged] @ points
        is_known[averaged] = ~_lie_elsewhere(unknowns[averaged, 0], centres, export.deck)
    motions = np.empty((len(counts), printed.displacements.shape[2]))
    for axis in range(3):
        is_along = unknowns[:, 1] == axis + 1
        motions[is_along] = means[is_along] @ printed.displacements[:, axis]
    return np.flatnonzero(is_known), motions[is_known]


def _points_of_equations(numbers: Array, nodes: Array, places: Places) -> csr_array:
    """A matrix whose rows average the points that each equation moves with. A row may be empty.

    ``numbers`` are the points' numbers in the file, and ``nodes`` their nodes in the deck.
    A node's own equation moves as the point with its number, or else as the mean of its copies.
    The equations of the copies come in the order of the copies' numbers.
    """
    assert places.unknowns is not None
    (labels, directions), is_own = places.unknowns.T, places.shares == 1
    # In this order each node's points stand together, and the one with its number comes first.
    order = np.lexsort([numbers, nodes])
    first, end = np.searchsorted(nodes[order], [labels, labels + 1])
    has_own_point = np.isin(labels, numbers)
    end = np.where(has_own_point & is_own, first + 1, end)
    first += has_own_point & ~is_own
    has_all_copies = np.isclose(places.shares * (end - first), 1)
    counts = np.where(is_own, end - first, has_all_copies)
    counts *= np.isin(directions, (1, 2, 3)) & ~places.is_off_centre
    first += ~is_own * _earlier_equals(keys_of(labels, directions))
    rows = np.arange(places.size).repeat(counts)
    points = order[first[rows] + _earlier_equals(rows)]
    return csr_array((1 / counts[rows], (rows, points)), (places.size, len(nodes)))


def _lie_elsewhere(nodes: Array, points: Array, deck: Deck) -> Array:
    gaps = np.reshape([*map(deck.position, nodes)], (-1, 3)) - points
    return abs(gaps).max(axis=1) > _ROUNDING * abs(points).max(initial=0)


def _earlier_equals(keys: Array) -> Array:
    """For each key, how often it has occurred before."""
    order, found = keys.argsort(kind="stable"), np.empty(len(keys), int)
    found[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return found


def support_doubts(nodes: Array, is_free: Array, motions: Array, name: str) -> list[str]:
    """Compares the file's supports with those of the export ``name``, and refuses a mismatch.

    The arrays have a row for each matched equation: its node, whether it is free, and its motion in
    each shape. A support that moves is only a doubt, since a static step may move it on purpose.
    """
    if not is_free.any():
        raise _other_mesh(f"none of its nodes is free in {name}")
    for node in nodes[is_free & np.isnan(motions).any(axis=1)]:
        raise Refusal(f"it has no displacement for node {node}; print those of all nodes")
    sizes = abs(np.nan_to_num(motions))
    for node in np.setdiff1d(nodes[is_free], nodes[sizes.any(axis=1)]):
        raise _other_mesh(f"its node {node} is fixed, but free in {name}")
    moves = (sizes > _ROUNDING * sizes.max(axis=0)).any(axis=1)
    return [
        f"moves node {node}, which is fixed or held in {name}; run both with the same supports"
        for node in nodes[moves & ~is_free][:1]
    ]


def _other_mesh(cause: str) -> Refusal:
    return Refusal(
        f"it belongs to another mesh, or to other supports: {cause}; compute the modes again, from "
        "the same model as the export"
    )
