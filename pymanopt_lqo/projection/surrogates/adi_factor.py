"""The columns of low-rank ADI, and the small system that they form.

With R₀ = B, a real shift p adds the columns Z = √(2p)(pE − A)⁻¹R and leaves R − √(2p)EZ. After
any steps, AZ = EZa − Rq' and B = R + EZq with a + a' + qq' = 0. The system (a, q, CZ, Z'MZ) is
stable, and is the orthogonal projection of the large one on the functions exp(at)q.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..._matrices import bordered, squared_norm, symmetric_part
from ...linalg.dense.normal_form import NormalForm
from ...linalg.dense.schur import SchurForm
from ...linalg.sparse.solver import Solve
from ..first_order import FirstOrderModel
from .columns import Columns


@dataclass(frozen=True)
class ADIFactor:
    """The columns so far. They are immutable, so that Ctrl-C cannot leave half a step.

    Attributes:
        model: The large model.
        window: How many of the latest columns ``gram`` covers.
        Z: The columns.
        R: The residual factor.
        turns: The superdiagonal of the skew part of a, which complex shifts add.
        q, C, M: The small system's input matrix, CZ, and the stack of Z'MᵢZ.
        gram: Z'SEZ over the latest columns, for the model's weight S.
        noise: The relative rounding error of its diagonal, which a stiff S makes large.
    """

    model: FirstOrderModel
    window: int
    Z: Columns
    R: Array
    turns: Array
    q: Array
    C: Array
    M: Array
    gram: Array
    noise: Array

    @classmethod
    def none(cls, model: FirstOrderModel, window: int) -> ADIFactor:
        return cls(
            model,
            window,
            Z=Columns.none(len(model.loads)),
            R=model.loads,
            turns=np.zeros(0),
            q=np.zeros((0, model.loads.shape[1])),
            C=np.zeros((len(model.outputs.D), 0)),
            M=np.zeros((len(model.outputs.M), 0, 0)),
            gram=np.zeros((0, 0)),
            noise=np.zeros(0),
        )

    def __len__(self) -> int:
        return len(self.q)

    @property
    def squared_norm(self) -> float:
        return squared_norm(self.C) + squared_norm(self.M)

    def state_matrix(self, last: int) -> Array:
        """The trailing ``last`` rows and columns of a, which is lower quasi-triangular."""
        q, turns = self.q[len(self) - last :], self.turns[len(self) - last :][:-1]
        product = q @ q.T
        a = -np.tril(product, -1) - np.diag(np.diag(product)) / 2
        return a + np.diag(turns, 1) - np.diag(turns, -1)

    def normal_form(self) -> NormalForm:
        """With the states in reverse order, which makes the state matrix upper triangular."""
        a, q = self.state_matrix(len(self))[::-1, ::-1].copy(), self.q[::-1].copy()
        return NormalForm(a, q, self.C[:, ::-1].copy(), self.M[:, ::-1, ::-1].copy(), SchurForm(a))

    def overlap(self, X: Array, last: int | None = None) -> Array:
        """Z'X, or its ``last`` rows. X may be a stack of matrices."""
        return self.model.processes.inner(
            self.Z.array[:, 0 if last is None else len(self) - last :], X
        )

    def extended(
        self, solve: Solve, shift: complex, steps: int, directions: Array
    ) -> tuple[ADIFactor, float]:
        """Steps on R · directions (orthonormal columns). Also gives the gain in squared norm."""
        model, count = self.model, directions.shape[1]
        width = 2 * count if shift.imag else count
        grown, Z = self.Z.grown(steps * width)
        EZ = np.empty(Z.shape, order="F")
        q, turns = np.zeros((width, len(directions))), np.zeros(width)
        root = np.sqrt(2 * shift.real * (2 if shift.imag else 1))
        q[:: width // count] = root * directions.T
        turns[::2] = abs(shift) if shift.imag else 0
        rest = before = self.R @ directions
        for start in range(0, Z.shape[1], width):
            v, columns = root * solve(rest), Z[:, start : start + width]
            if shift.imag:
                # The steps with p and its conjugate, as two real columns.
                columns[:, ::2] = v.real + shift.real / shift.imag * v.imag
                columns[:, 1::2] = abs(shift) / shift.imag * v.imag
            else:
                columns[...] = v
            EZ[:, start : start + width] = model.E @ columns
            rest = rest - root * EZ[:, start : start + width : width // count]
        R = np.where(abs(rest) > 1e-200, rest, 0) @ directions.T
        if count < len(directions):
            R += self.R - before @ directions.T
        weighted = model.weigh(EZ)
        noise = np.full(Z.shape[1], _rounding(model, Z[:, :2], weighted[:, :2]))
        longer = replace(
            self,
            Z=grown,
            R=R,
            turns=np.append(self.turns, np.tile(turns, steps)),
            q=np.vstack([self.q, np.tile(q, (steps, 1))]),
            noise=np.append(self.noise, noise),
        )
        return longer._with_outputs(weighted)

    def _with_outputs(self, weighted: Array) -> tuple[ADIFactor, float]:
        """C, M and ``gram`` for the new columns too. ``weighted`` is SE times those."""
        model, k, recent = self.model, self.C.shape[1], len(self.gram)
        Z = np.ascontiguousarray(self.Z.array[:, k:])  # as sparse products want it
        C_new = model.outputs.linear(Z)
        M_across, M_new = np.split(model.outputs.quadratic(self.Z.array, Z), [k], axis=1)
        M_new = symmetric_part(M_new)
        border = self.overlap(weighted, recent + Z.shape[1])
        gram = bordered(self.gram, border[:recent], border[recent:])
        # The window must not cut through the two columns of a complex step.
        keep = self.window + bool(len(gram) > self.window and self.turns[-self.window - 1])
        factor = replace(
            self,
            C=np.hstack([self.C, C_new]),
            M=bordered(self.M, M_across, M_new),
            gram=gram[-keep:, -keep:],
            noise=self.noise[-keep:],
        )
        return factor, squared_norm(C_new) + 2 * squared_norm(M_across) + squared_norm(M_new)


def _rounding(model: FirstOrderModel, Z: Array, weighted: Array) -> float:
    """The relative rounding error of Z'SEZ, from the same product on 3Z, which rounds otherwise."""
    Z, weighted = np.asfortranarray(Z), np.asfortranarray(weighted)
    error = model.weigh(model.E @ (3 * Z)) / 3 - weighted
    spread, size = model.processes.total(
        np.array([squared_norm(Z * error), abs(Z * weighted).sum()])
    )
    return float(np.sqrt(spread) / max(size, 1e-300))
