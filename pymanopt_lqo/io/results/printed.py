"""What a file of results holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common import Array


@dataclass(frozen=True)
class PrintedShapes:
    """Modes and static deflections, with their stresses. A value that is not printed is NaN.

    Attributes:
        mesh: A PyVista grid without any arrays.
        nodes, elements: The program's numbers for its points and its cells.
        displacements: points × 3 × shapes, in the directions that the program's export has.
        stresses: points × 6 × shapes, with the normal stresses first.
        hertz: Each shape's frequency if it is a mode, and else NaN.
        request: How to ask the program for more.
        doubts: What the user must be told.
    """

    mesh: Any
    nodes: Array
    elements: Array
    displacements: Array
    stresses: Array
    hertz: Array
    request: str
    doubts: list[str]


def any_in_cells(mesh: Any, is_marked: Array) -> Array:
    """Which cells have a point that is marked."""
    counts = np.cumsum(np.append(0, is_marked[mesh.cell_connectivity]))
    return np.diff(counts[mesh.cell_offsets]) > 0
