"""A growing orthonormal basis V, with the model projected on it."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common import Array
from ..._matrices import bordered, symmetric_part
from ...linalg.sparse.matrix import Identity
from ...linalg.sparse.solver import Solve
from ..model import LargeModel, lumped_weights
from .columns import Columns

# What is left of a vector after orthogonalization counts as new above this share of it.
_NEW = 1e-13
# Columns projected at a time. More saves passes over the matrices, and takes memory.
_BATCH = 32


@dataclass(frozen=True)
class Subspace:
    """Immutable, so Ctrl-C finds it before or after a step.

    Attributes:
        model: The large model.
        weights: The diagonal inner product in which V is orthonormal.
        V: The basis.
        matrices: The stack of V'AⱼV, for the model's terms.
        load: V'f.
        C, M: The outputs, on the coordinates of q and of its derivatives in turn, interleaved.
        influence: The coordinates of the outputs' influence, which V should span.
    """

    model: LargeModel
    weights: Array
    V: Columns
    matrices: Array
    load: Array
    C: Array
    M: Array
    influence: Array

    @classmethod
    def empty(cls, model: LargeModel) -> Subspace:
        return cls(
            model,
            lumped_weights(model.terms[0].matrix, model.mass, model.processes)[:, None],
            Columns.none(len(model.loads)),
            np.zeros((len(model.terms), 0, 0)),
            np.zeros((0, model.loads.shape[1])),
            np.zeros((model.outputs.C_transposed.shape[1], 0)),
            np.zeros((len(model.outputs.M), 0, 0)),
            np.zeros((0, model.loads.shape[1])),
        )

    def __len__(self) -> int:
        return len(self.V)

    @property
    def degree(self) -> int:
        return self.model.degree

    @property
    def blocks(self) -> int:
        return self.model.blocks

    @cached_property
    def coefficients(self) -> Array:
        """Those of the powers of s in V'S(s)V, without the terms' dampings."""
        return np.tensordot([term.coefficients for term in self.model.terms], self.matrices, (0, 0))

    def combine(self, coordinates: Array) -> Array:
        """The large model's states, from interleaved coordinates on V's leading columns."""
        V = self.V.array[:, : len(coordinates) // self.blocks]
        return np.vstack([V @ coordinates[j :: self.blocks] for j in range(self.degree)])

    def extended(self, solve: Solve, rhs: Array, steps: int, most: float = math.inf) -> Subspace:
        """With S⁻¹ rhs and further steps of the Krylov space of S⁻¹ · mass, up to ``most``."""
        V = self.continued(self.V, solve, rhs, steps)[0]
        return self.on(V.leading(int(min(len(V), most))))

    def continued(self, V: Columns, solve: Solve, rhs: Array, steps: int) -> tuple[Columns, Array]:
        """The same for a basis alone; and its last block."""
        mass, latest = self.model.mass, rhs
        for step in range(steps):
            block, before = solve(mass @ latest if step else rhs), len(V)
            parts = np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block
            new = self._orthonormal(V.array, parts)
            V, room = V.grown(new.shape[1])
            room[...] = new
            latest = new[:, -latest.shape[1] :]
            if len(V) == before:
                break
        return V, latest

    def on(self, V: Columns) -> Subspace:
        """The projections on a longer basis, or on the leading columns of this one."""
        k, d = len(V), self.blocks * len(V)
        ends = range(len(self) + _BATCH, k + _BATCH, _BATCH)
        grown = functools.reduce(Subspace._with, (V.array[:, :end] for end in ends), self)
        return replace(
            self,
            V=V,
            matrices=grown.matrices[:, :k, :k],
            load=grown.load[:k],
            C=grown.C[:, :d],
            M=grown.M[:, :d, :d],
            influence=grown.influence[:k],
        )

    def _orthonormal(self, V: Array, block: Array) -> Array:
        """The block's new directions."""
        inner, weights = self.model.processes.inner, self.weights

        def lengths(X: Array) -> Array:
            return np.sqrt(self.model.processes.total((X * X).T @ weights[:, 0]))

        def remove(known: Array, X: Array) -> Array:
            """Gives the lengths of the parts removed."""
            if not known.shape[1]:
                return np.zeros(X.shape[1])
            overlap = inner(known, weights * X)
            X -= known @ overlap
            return np.linalg.norm(overlap, axis=0)

        block = np.array(block, order="F")
        noise = _NEW * lengths(block)
        # Most of it lies along the latest columns, and one pass over them all then suffices.
        if V.shape[1] > 2 * (recent := 3 * block.shape[1]):
            remove(V[:, -recent:], block)
        for _ in range(4):
            removed, kept, is_settled = remove(V, block), 0, True
            for j in range(block.shape[1]):
                column = block[:, j : j + 1]
                lost = math.hypot(removed[j], remove(block[:, :kept], column).item())
                if (length := lengths(column).item()) > noise[j]:
                    np.multiply(column, 1 / length, out=block[:, kept : kept + 1])
                    noise[kept] = noise[j] / length
                    kept += 1
                    is_settled &= length > 0.5 * math.hypot(length, lost)
            block = block[:, :kept]
            if is_settled:
                break
        return block

    def _with(self, V: Array) -> Subspace:
        """The projections on V, whose leading columns have been projected on."""
        model, k, blocks = self.model, len(self.load), self.blocks
        U = np.ascontiguousarray(V[:, len(self.load) :])
        C = np.zeros((len(self.C), blocks * U.shape[1]))
        M = np.zeros((len(self.M), blocks * V.shape[1], blocks * U.shape[1]))
        for j, part in enumerate(np.split(model.outputs.C_transposed, blocks)):
            C[:, j::blocks] = model.processes.inner(part, U)
            if j not in model.squared_blocks:
                continue
            around = (j * len(U), (blocks - 1 - j) * len(U)), (0, 0)
            state = U if blocks == 1 else np.pad(U, around)
            for i, images in enumerate(np.split(model.outputs.M @ state, blocks, axis=1)):
                if not model.processes.everywhere(np.array([not images.any()])):
                    M[:, i::blocks, j::blocks] = model.processes.inner(V, images)
        influence = np.zeros((U.shape[1], self.load.shape[1]))
        if model.outputs.influence is not None:
            influence = model.processes.inner(U, self.weights * model.outputs.influence)
        return replace(
            self,
            matrices=np.array([self._matrix_with(j, V, U) for j in range(len(self.matrices))]),
            load=np.vstack([self.load, model.processes.inner(U, model.loads)]),
            influence=np.vstack([self.influence, influence]),
            C=np.hstack([self.C, C]),
            M=bordered(self.M, M[:, : blocks * k], symmetric_part(M[:, blocks * k :])),
        )

    def _matrix_with(self, j: int, V: Array, U: Array) -> Array:
        """V'AⱼV, where U holds the new columns of V."""
        model, old, k = self.model, self.matrices[j], len(self.load)
        A = model.terms[j].matrix
        if isinstance(A, Identity):  # and so are the weights
            return np.eye(V.shape[1])
        across, new = np.split(model.processes.inner(V, A.accurate_product(U)), [k])
        if A.is_symmetric or not k:
            return bordered(old, across, symmetric_part(new) if A.is_symmetric else new)
        below = model.processes.inner(A.transposed().accurate_product(U), V[:, :k])
        return np.block([[old, across], [below, new]])


def moment_matching(model: LargeModel, order: int) -> Subspace:
    """That of A⁻¹B, (A⁻¹E)A⁻¹B, …, with fewer columns if the space runs out."""
    subspace, solve, rhs = Subspace.empty(model), model.factorize(0.0, 1e-10), model.loads
    V = subspace.V
    while rhs.size and len(V) < order:
        V, latest = subspace.continued(V, solve, rhs, 1)
        rhs = model.mass @ latest
    model.release()
    return subspace.on(V.leading(min(len(V), order)))
