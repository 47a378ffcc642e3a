"""What a factorization will take, before any is tried."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from .._common import Matrix
from .._memory import machine_memory


class Fill(NamedTuple):
    """Rough figures for a mesh: the entries of one triangular factor, and its work for each row."""

    entries: float
    work: float


def predicted_fill(matrix: Matrix) -> Fill:
    """From the widest front of a sweep through the graph, which is about the largest separator.

    A graph with hubs, like a circuit's, has wide fronts and little fill. It gets zeros.
    """
    graph, n = abs(scipy.sparse.csr_array(matrix)), matrix.shape[0]
    start = int(np.diff(graph.indptr).argmax())
    for _ in range(2):
        order, parents = breadth_first_order(graph, start)
        start = order[-1]
    turns = np.empty(n, int)
    turns[order] = np.arange(len(order))
    # Each row's distance from its parent in the sweep is the width of its front.
    widths = np.arange(1, len(order)) - turns[parents[order[1:]]]
    if len(order) < 2 or (1 / widths).sum() < n ** (1 / 3) or graph.nnz < 4 * n:
        return Fill(0, 0)
    front = float(widths.max())
    return Fill(8 * front**2, front**3 / n)


def check_fits(rows: int, size: float) -> None:
    """``size`` is that of the factors, in bytes."""
    if size > 1e9 * machine_memory():
        raise MemoryError(
            f"the factors of a matrix with {rows} rows would take about {size / 1e9:.0f} GB, and "
            f"this machine has {machine_memory():.0f} GB; use multigrid: install the extra amg, "
            'and reduce(..., solver="amg"), or --solver amg'
        )
