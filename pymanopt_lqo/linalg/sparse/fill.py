"""What a factorization will take, before any is tried."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from ..._common import Array, Matrix
from ..._memory import machine_memory

# A factor's entries, over the sum of the squared sizes of a nested dissection's separators.
_FILL = 2
# Smaller parts are not dissected.
_LEAF = 100
# A node inside a mesh of bricks is linked to so many. Longer rows mean several unknowns to a node.
_LINKS = 27


class Sweep(NamedTuple):
    """A breadth-first sweep from one end of a matrix's graph. Its fronts foretell the fill.

    A graph with hubs, or much like a tree, has wide fronts and little fill. It gets zeros.

    Attributes:
        order: The rows in turn.
        fronts: The width of the front at each but the first.
    """

    graph: scipy.sparse.csr_array
    order: Array
    fronts: Array

    @classmethod
    def of(cls, matrix: Matrix) -> Sweep:
        graph = abs(scipy.sparse.csr_array(matrix))
        start = int(np.diff(graph.indptr).argmax())
        for _ in range(2):
            order, parents = breadth_first_order(graph, start)
            start = order[-1]
        turns = np.empty(graph.shape[0], int)
        turns[order] = np.arange(len(order))
        return cls(graph, order, np.arange(1, len(order)) - turns[parents[order[1:]]])

    def back(self) -> Array:
        """The rows in the order of a sweep that starts from all of this one's last front."""
        graph, n = self.graph, self.graph.shape[0]
        face = self.order[::-1][: self.fronts[-1:].sum()].astype(graph.indices.dtype)
        links = np.append(graph.indices, face)
        starts = np.append(graph.indptr, len(links)).astype(graph.indptr.dtype)
        rooted = scipy.sparse.csr_array((np.ones(len(links)), links, starts), (n + 1, n + 1))
        return breadth_first_order(rooted, n, return_predecessors=False)[1:]

    @property
    def links(self) -> float:
        return self.graph.nnz / self.graph.shape[0]

    @property
    def is_mesh(self) -> bool:
        levels = (1 / self.fronts).sum()
        return bool(self.links >= 4 and levels >= len(self.order) ** (1 / 3) / 2)

    @property
    def separator(self) -> float:
        """The front halfway, unless a flat cut through a cube would be smaller than its curve."""
        flat = (len(self.order) ** 2 * max(self.links / _LINKS, 1)) ** (1 / 3)
        return min(float(self.fronts[len(self.fronts) // 2]), flat)

    @property
    def work(self) -> float:
        """That of factorizing a compact body, for each entry of the matrix."""
        return self.separator**3 / self.graph.nnz if self.is_mesh else 0

    @property
    def most_entries(self) -> float:
        """Those of one triangular factor in the sweep's own order: a bound that costs nothing."""
        return float(self.fronts.sum())

    def entries(self) -> float:
        """Those of one triangular factor, to about a factor of two. One half stands for both."""
        if not self.is_mesh:
            return 0
        part, copies, squares = self, 1, 0.0
        while len(part.order) > _LEAF:
            squares += copies * part.separator**2
            half = part.order[: len(part.order) // 2]
            part, copies = Sweep.of(part.graph[half][:, half]), 2 * copies
        return min(_FILL * squares, self.most_entries)


def fits(size: float) -> bool:
    """Whether the machine holds so many bytes."""
    return size <= 1e9 * machine_memory()


def check_fits(rows: int, size: float) -> None:
    """``size`` is that of the factors, in bytes."""
    if not fits(size):
        raise MemoryError(
            f"the factors of a matrix with {rows} rows would take about {size / 1e9:.3g} GB, and "
            f"this machine has {machine_memory():.3g} GB; for diffusion or a solid use multigrid: "
            'install the extra amg, and reduce(..., solver="amg"), or --solver amg'
        )
