"""A growing orthonormal basis V, with the model projected on it."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._matrices import bordered, combination, symmetric_part
from ..solvers.factorizations import Solve
from ..solvers.pencil import Pencil
from ..solvers.polynomial import Identity
from .columns import Columns

# What is left of a vector after orthogonalization counts as new above this share of it.
_NEW = 1e-13
# Numbers projected at a time, in this range of columns. More saves passes over the basis and the
# matrices, until they outgrow the cache.
_BATCH, _BATCH_COLUMNS = 3 * 10**6, (12, 32)


@dataclass(frozen=True)
class Subspace:
    """Immutable, so Ctrl-C finds it before or after a step.

    Attributes:
        pencil: The large model.
        weights: The diagonal inner product in which V is orthonormal.
        blocks: Which blocks of the Mᵢ, between q and its derivative, are not zero in all.
        V: The basis.
        coefficients: The stack of V'AⱼV, for the pencil's polynomial.
        load: V'f.
        C, M: The outputs, on the coordinates of q and of its derivative in turn, interleaved.
    """

    pencil: Pencil
    weights: Array
    blocks: Array
    V: Columns
    coefficients: Array
    load: Array
    C: Array
    M: Array

    @classmethod
    def empty(cls, pencil: Pencil) -> Subspace:
        polynomial = pencil.polynomial
        return cls(
            pencil,
            polynomial.weights(pencil.total),
            _nonzero_blocks(pencil),
            Columns.none(len(polynomial.load)),
            np.zeros((polynomial.degree + 1, 0, 0)),
            np.zeros((0, pencil.B.shape[1])),
            np.zeros((pencil.C_transposed.shape[1], 0)),
            np.zeros((len(pencil.M), 0, 0)),
        )

    def __len__(self) -> int:
        return len(self.V)

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def combine(self, coordinates: Array) -> Array:
        """The large model's states, from interleaved coordinates on V's leading columns."""
        V = self.V.array[:, : len(coordinates) // self.degree]
        return np.vstack(
            [combination(V, coordinates[j :: self.degree]) for j in range(self.degree)]
        )

    def extended(self, solve: Solve, rhs: Array, steps: int) -> Subspace:
        """With S⁻¹ rhs and further steps of the Krylov space of S⁻¹ · mass."""
        return self.on(self.continued(self.V, solve, rhs, steps)[0])

    def continued(self, V: Columns, solve: Solve, rhs: Array, steps: int) -> tuple[Columns, Array]:
        """The same for a basis alone; and its last block."""
        times_mass, latest = self.pencil.polynomial.times_mass, rhs
        for step in range(steps):
            block, before = solve(times_mass(latest) if step else rhs), len(V)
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
        k, d = len(V), self.degree * len(V)
        width = self.pencil.agree(int(np.clip(_BATCH // max(len(V.array), 1), *_BATCH_COLUMNS)))
        batches = math.ceil(max(k - len(self), 0) / width)
        ends = np.linspace(len(self), k, batches + 1)[1:].round().astype(int)
        grown = functools.reduce(Subspace._with, (V.array[:, :end] for end in ends), self)
        return replace(
            self,
            V=V,
            coefficients=grown.coefficients[:, :k, :k],
            load=grown.load[:k],
            C=grown.C[:, :d],
            M=grown.M[:, :d, :d],
        )

    def _orthonormal(self, V: Array, block: Array) -> Array:
        """The block's new directions."""
        inner, weights = self.pencil.inner, self.weights

        def lengths(X: Array) -> Array:
            return np.sqrt(self.pencil.total((X * X).T @ weights[:, 0]))

        def remove(known: Array, X: Array) -> Array:
            """Gives the lengths of the parts removed."""
            if not known.shape[1]:
                return np.zeros(X.shape[1])
            overlap = inner(known, weights * X)
            X -= combination(known, overlap)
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
        pencil, k, degree = self.pencil, len(self.load), self.degree
        polynomial, U = pencil.polynomial, np.ascontiguousarray(V[:, len(self.load) :])
        needed = polynomial.needed
        parts = [self._coefficient_with(j, V, U) for j in needed]
        C = np.zeros((len(self.C), degree * U.shape[1]))
        M = np.zeros((len(self.M), degree * V.shape[1], degree * U.shape[1]))
        for j, part in enumerate(np.split(pencil.C_transposed, degree)):
            C[:, j::degree] = pencil.inner(part, U)
            if self.blocks[:, j].any():
                images = _images(pencil, U, j)
                for i in np.flatnonzero(self.blocks[:, j]):
                    M[:, i::degree, j::degree] = pencil.inner(V, images[i])
        return replace(
            self,
            coefficients=np.tensordot(polynomial.mixing[:, needed], parts, 1),
            load=np.vstack([self.load, pencil.inner(U, polynomial.load)]),
            C=np.hstack([self.C, C]),
            M=bordered(self.M, M[:, : degree * k], symmetric_part(M[:, degree * k :])),
        )

    def _coefficient_with(self, j: int, V: Array, U: Array) -> Array:
        """V'AⱼV, where U holds the new columns of V."""
        pencil, old, k = self.pencil, self.coefficients[j], len(self.load)
        A, is_symmetric = pencil.polynomial.coefficients[j], pencil.polynomial.symmetric[j]
        if isinstance(A, Identity):  # and so are the weights
            return np.eye(V.shape[1])
        across, new = np.split(pencil.inner(V, A @ U), [k])
        below = pencil.inner(A.T @ U, V[:, :k]) if k and not is_symmetric else across.T
        return np.block([[old, across], [below, symmetric_part(new) if is_symmetric else new]])


def _images(pencil: Pencil, U: Array, j: int) -> list[Array]:
    """The blocks of M times states whose jth derivative is U, and which are zero elsewhere."""
    degree = pencil.polynomial.degree
    state = U if degree == 1 else np.pad(U, ((j * len(U), (1 - j) * len(U)), (0, 0)))
    return np.split(pencil.M @ state, degree, axis=1)


def _nonzero_blocks(pencil: Pencil) -> Array:
    """Most outputs see only the displacements, or only the velocities."""
    if pencil.polynomial.degree == 1:
        return np.array([[len(pencil.M) > 0]])
    probe = pencil.random_vector()[: len(pencil.polynomial.load)]
    found = [[image.any() for image in _images(pencil, probe, j)] for j in range(2)]
    return pencil.total(np.array(found, float)).T > 0
