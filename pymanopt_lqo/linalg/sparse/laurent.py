"""The expansion of (sE − A)⁻¹ at infinity, from the pattern of a sparse pencil (Pryce's method).

There are whole numbers cᵢ and dⱼ such that row i times s^cᵢ and column j over s^dⱼ give J + O(1/s).
If J is invertible, its factors give every coefficient, for any index and with no shift. J is
singular where the pattern hides a cancellation, as in a floating group of capacitors. The sum of
that group's equations then shows it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import (
    breadth_first_order,
    connected_components,
    maximum_bipartite_matching,
)

from ..._common import Array, Matrix
from ..._matrices import with_short_indices
from .factorizations import LU
from .invertibility import is_invertible
from .solver import DirectSolver

_MOST_ROUNDS, _MOST_DERIVATIVES = 4, 12
# A sum this far below its terms has cancelled.
_CANCELLED = 1e-13


class Expansion(NamedTuple):
    """(sE − A)⁻¹B = start / s + N + s growth[0] + s² growth[1] + … + O(1/s²)."""

    start: Array
    N: Array
    growth: list[Array]


class Laurent:
    """Raises ``LinAlgError`` if the pattern does not tell which unknowns are algebraic.

    Attributes:
        derivatives: The dⱼ. An unknown with none is algebraic.
        is_semi_explicit: Whether all others are states of an ODE.
    """

    def __init__(self, A: Matrix, E: Matrix, solver: DirectSolver) -> None:
        self._A, self._E, self._solver = csr_array(A, copy=True), csr_array(E, copy=True), solver
        self._sums = scipy.sparse.eye_array(A.shape[0], format="csr")
        self._factors: LU | None = None
        for _ in range(_MOST_ROUNDS):
            self._A.eliminate_zeros()
            self._E.eliminate_zeros()
            self._c, self.derivatives, matched = _offsets(self._A, self._E)
            self._J = self._leading(self._E, 1) - self._leading(self._A, 0)
            if is_invertible(self._J):
                self.is_semi_explicit = not self._c.any()
                return
            if (sums := _cancelling_sums(self._J, matched, self._c)) is None:
                break
            self._A, self._E = (_without_rounding(sums, X) for X in (self._A, self._E))
            self._sums = sums @ self._sums
        raise np.linalg.LinAlgError("the pattern of the pencil hides which unknowns are algebraic")

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_factors": None}

    def release(self) -> None:
        self._factors = None

    def _leading(self, matrix: csr_array, power: int) -> csr_array:
        entries = matrix.tocoo()
        kept = power + self._c[entries.row] == self.derivatives[entries.col]
        return csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape)

    def __call__(self, B: Array) -> Expansion:
        return self._expansion(self._coefficients(B))

    def sizes(self, B: Array) -> Expansion:
        """What each entry would be if no terms cancelled: the response to their random errors."""
        X, rng = abs(self._coefficients(B)), np.random.default_rng(0)
        terms = np.array([abs(self._A) @ x for x in X])
        terms[1:] += np.array([abs(self._E) @ x for x in X[:-1]])
        errors = self._coefficients(0 * B, terms * rng.uniform(0.5, 1.5, terms.shape))
        return self._expansion(X + abs(errors))

    def _expansion(self, X: Array) -> Expansion:
        zero = len(X) - 1 - self._c.max()
        return Expansion(X[zero - 1], X[zero], list(X[zero + 1 :]))

    def _coefficients(self, B: Array, forces: Array | None = None) -> Array:
        """One for each power of s, the lowest first. Each stage finds one of each unknown's."""
        self._factors = factors = self._factors or self._solver.factors(self._J)
        c, d, rows = self._c, self.derivatives, np.arange(len(B))
        zero = max(d.max(), c.max() + 1) + 1
        X = np.zeros((zero + c.max() + 1, *B.shape), B.dtype)
        forces = np.zeros_like(X) if forces is None else forces
        forces[zero] += self._sums @ B
        for stage in range(zero + c.max(), zero - 2, -1):
            rhs = forces[stage - c, rows]
            for offset in np.unique(c):
                power = stage - offset
                rhs += (c == offset)[:, None] * (self._A @ X[power] - self._E @ X[power - 1])
            if rhs.any():
                X[stage - d, rows] = factors.solve(rhs)
        return X


def _offsets(A: csr_array, E: csr_array) -> tuple[Array, Array, Array]:
    """The least c and d, and each row's column. Equations that are too many get differentiated."""
    n = A.shape[0]
    entries = (2 * (E != 0).astype(np.int8)).maximum((A != 0).astype(np.int8)).tocoo()
    rows, columns, c = entries.row, entries.col, np.zeros(n, int)
    for _ in range(_MOST_DERIVATIVES):
        orders, d = entries.data - 1 + c[rows], np.zeros(n, int)
        np.maximum.at(d, columns, orders)
        is_leading = orders == d[columns]
        tight = rows[is_leading], columns[is_leading]
        owners = maximum_bipartite_matching(_graph(*tight, n), "row")
        if not (spare := np.setdiff1d(np.arange(n), owners)).size:
            return c, d, np.argsort(owners)
        # They, and all that compete with them for a column. The node n stands for them together.
        rivals = owners[tight[1]]
        sources = np.append(tight[0][rivals >= 0], np.full(len(spare), n))
        graph = _graph(sources, np.append(rivals[rivals >= 0], spare), n + 1)
        c[breadth_first_order(graph, n, return_predecessors=False)[1:]] += 1
    raise np.linalg.LinAlgError("the index of the pencil is too high")


def _graph(rows: Array, columns: Array, size: int) -> csr_array:
    return with_short_indices(csr_array((np.ones(len(rows)), (rows, columns)), (size, size)))


def _cancelling_sums(J: csr_array, matched: Array, c: Array) -> csr_array | None:
    """The matrix that replaces one row of each singular block of J by a sum that cancels there."""
    square = with_short_indices(J[:, matched])
    count, blocks = connected_components(square, connection="strong")
    entries, last = square.tocoo(), np.zeros(count, int)
    last[blocks] = np.arange(len(blocks))
    is_inside = blocks[entries.row] == blocks[entries.col]
    inside = csr_array(
        (entries.data[is_inside], (entries.row[is_inside], entries.col[is_inside])), J.shape
    )
    # Each block's last row gets the weight 1, and the others those that cancel the other columns.
    weights, others = np.ones(len(blocks)), np.setdiff1d(np.arange(len(blocks)), last)
    if others.size:
        rest = inside[others][:, others]
        try:
            weights[others] = LU(rest).solve(-inside[last][:, others].sum(axis=0), transposed=True)
        except np.linalg.LinAlgError:
            return None
    remains, terms = (abs(weights @ inside)[last], (abs(weights) @ abs(inside))[last])
    is_singular = remains <= _CANCELLED * np.bincount(blocks) * terms
    is_singular[blocks[c != c[last[blocks]]]] = False  # only a sum with derivatives would do
    if not (members := np.setdiff1d(np.flatnonzero(is_singular[blocks]), last)).size:
        return None
    added = csr_array((weights[members], (last[blocks[members]], members)), J.shape)
    return added + scipy.sparse.eye_array(len(blocks), format="csr")


def _without_rounding(sums: csr_array, matrix: csr_array) -> csr_array:
    product, counts = sums @ matrix, scipy.sparse.diags_array(np.diff(sums.indptr) * 1.0)
    return csr_array(
        product.multiply(abs(product) > _CANCELLED * (counts @ abs(sums) @ abs(matrix)))
    )
