"""The outputs of a model, which are closed under projection as the model is."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._common import Array, Matrix
from .._matrices import dense, scaled_rows, symmetric_part
from ..linalg.forms import QuadraticForms
from ..linalg.sparse.processes import Processes


@dataclass(frozen=True)
class Outputs:
    """y = Cz + z'Mz + Du, where z has the blocks q, sq, … of the unknowns and their derivatives.

    With an ``influence``, the last block is the absolute acceleration s²q + influence · u.

    Attributes:
        C, M: They have a column for each entry of z that this process owns.
        D: The constant term.
        places: The rows of C that the forms in M belong to.
        blocks: How many z has.
        influence: How far each unknown moves with the base, for each input. It is zero for a force.
        processes: Those that share the columns.
    """

    C: Matrix
    M: QuadraticForms
    D: Array
    places: tuple[int, ...]
    blocks: int = 1
    influence: Array | None = None
    processes: Processes = Processes()

    def states(self, points: Array, q: Array, is_driven: bool = True) -> Array:
        """z at these points s, from n × points × m unknowns. Only the inputs move the base."""
        blocks = [q, *(points[:, None] ** j * q for j in range(1, self.blocks))]
        if is_driven and self.influence is not None:
            blocks[-1] = blocks[-1] + self.influence[:, None]
        return np.concatenate(blocks)

    def linear(self, Z: Array) -> Array:
        """CZ."""
        return self.processes.total(self.C @ Z)

    def quadratic(self, U: Array, V: Array) -> Array:
        """The stack of U'MᵢV."""
        return self.processes.total(self.M.between(U, V))

    def weighted(self, weights: Array) -> Outputs:
        """A copy with each output multiplied by its weight."""
        M = self.M.weighted(weights[list(self.places)])
        return replace(self, C=scaled_rows(self.C, weights), M=M, D=scaled_rows(self.D, weights))

    def seen_blocks(self) -> Array:
        """For each block, whether a linear output sees it; and below that, a quadratic one."""
        linear, factors = (
            abs(X).sum(axis=0).reshape(self.blocks, -1) for X in (self.C, self.M.rows)
        )
        linear, factors = (self.processes.total(X.sum(axis=1)) > 0 for X in (linear, factors))
        return np.array([linear, factors | self._squared_blocks])

    @cached_property
    def highest_block(self) -> int:
        """The highest derivative that an output sees."""
        return int(np.flatnonzero(self.seen_blocks().any(axis=0)).max(initial=0))

    @cached_property
    def _squared_blocks(self) -> Array:
        """Whether a whole form acts on each block. An operator shows that only on a probe."""
        if self.blocks == 1 or not len(self.M.whole):
            return np.full(self.blocks, len(self.M.whole) > 0)
        probe = self.processes.random_vector(self.C.shape[1] // self.blocks)
        images = self.M.whole @ np.kron(np.eye(self.blocks), probe)
        return self.processes.total(abs(images).sum(axis=(0, 1))) > 0

    def project(self, V: Array, influence: Array | None, known: Outputs | None = None) -> Outputs:
        """The outputs for q = Vy, given the coordinates of the influence.

        A linear output reads the base exactly: what V misses of the influence goes into D. A square
        sees only the part that V holds. ``known`` is the projection on V's leading columns.
        """
        known = known or self._on_no_columns()
        U = np.ascontiguousarray(V[:, known.C.shape[1] // self.blocks :])
        C, rows = (
            self._with_columns(dense(old), self._on_each_block(new, U))
            for old, new in ((known.C, self.C), (known.M.rows, self.M.rows))
        )
        M, D = QuadraticForms(self._whole_forms(V, U, known), rows, self.M.is_factor), self.D
        if self.influence is not None and influence is not None:
            base = self._on_each_block(self.C, self.influence)[:, -1]
            D = D + (base - np.hsplit(C, self.blocks)[-1] @ influence)
        return Outputs(C, M, D, self.places, self.blocks, influence)

    def _on_no_columns(self) -> Outputs:
        M = replace(self.M, whole=np.zeros((len(self.M.whole), 0, 0)), rows=self.M.rows[:, :0])
        return replace(self, C=self.C[:, :0], M=M)

    def _on_each_block(self, rows: Matrix, U: Array) -> Array:
        """A rows × blocks × columns array."""
        n = len(U)
        parts = [rows[:, j * n : (j + 1) * n] @ U for j in range(self.blocks)]
        return self.processes.total(np.stack(parts, axis=1))

    def _with_columns(self, old: Array, new: Array) -> Array:
        old = old.reshape(len(old), self.blocks, old.shape[1] // self.blocks)
        both = np.concatenate([old, new], axis=2)
        return both.reshape(len(both), self.blocks * both.shape[2])

    def _whole_forms(self, V: Array, U: Array, known: Outputs) -> Array:
        """The projections on V of the forms that are no factors. V's columns U are new."""
        (n, k), count, blocks = V.shape, len(self.M.whole), self.blocks
        old, M = k - U.shape[1], np.zeros((count, blocks, k, blocks, k))
        M[:, :, :old, :, :old] = np.reshape(known.M.whole, (count, blocks, old, blocks, old))  # type: ignore[call-overload]
        for j in np.flatnonzero(self._squared_blocks) if U.shape[1] else ():
            state = U if blocks == 1 else np.pad(U, ((j * n, (blocks - 1 - j) * n), (0, 0)))
            for i, images in enumerate(np.split(self.M.whole @ state, blocks, axis=1)):
                if not self.processes.everywhere(np.array([not images.any()])):
                    M[:, i, :, j, old:] = product = self.processes.inner(V, images)
                    M[:, j, old:, i, :old] = product[:, :old].swapaxes(1, 2)
        return symmetric_part(M.reshape(count, blocks * k, blocks * k))
