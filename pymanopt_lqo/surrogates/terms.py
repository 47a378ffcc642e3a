"""The Laguerre expansion with any shifts: its terms, and the small system that they form.

With R₀ = B, a real shift p adds the columns Z = √(2p)(pE − A)⁻¹R and leaves R − √(2p)EZ. After
any steps, AZ = EZa − Rq' and B = R + EZq with a + a' + qq' = 0. The system (a, q, CZ, Z'MZ) is
stable, and is the orthogonal projection of the large one on the functions exp(at)q.
"""

from collections.abc import Callable

import numpy as np

from .._common import Array
from .._matrices import squared_norm, symmetric_part
from ..solvers.pencil import Pencil


class Series:
    """The terms so far. It takes the steps it is told to take.

    Attributes:
        R: The part of B that is still unexpanded.
        q, C, M: The small system's input matrix, CZ, and the stack of Z'MᵢZ.
        gram: Z'SEZ over the latest columns, for the pencil's weight S.
        noise: The relative rounding error of its diagonal, which a stiff S makes large.
    """

    def __init__(self, pencil: Pencil, window: int) -> None:
        self.pencil, self.R, self._window = pencil, pencil.B, window
        self._storage = np.empty((len(self.R), 0))
        self._turns = np.zeros(0)  # the superdiagonal of the skew part that complex shifts add
        self.q = np.zeros((0, pencil.B.shape[1]))
        self.C = np.zeros((pencil.C_transposed.shape[1], 0))
        self.M = np.zeros((len(pencil.M), 0, 0))
        self.gram, self.noise = np.zeros((0, 0)), np.zeros(0)

    def __len__(self) -> int:
        return len(self.q)

    @property
    def squared_norm(self) -> float:
        return squared_norm(self.C) + squared_norm(self.M)

    def state_matrix(self, last: int) -> Array:
        """The trailing ``last`` rows and columns of a, which is lower quasi-triangular."""
        q, turns = self.q[len(self) - last :], self._turns[len(self) - last :][:-1]
        product = q @ q.T
        a = -np.tril(product, -1) - np.diag(np.diag(product)) / 2
        return a + np.diag(turns, 1) - np.diag(turns, -1)

    def overlap(self, X: Array, last: int | None = None) -> Array:
        """Z'X, or its ``last`` rows. X may be a stack of matrices."""
        start = 0 if last is None else len(self) - last
        return self.pencil.inner(self._storage[:, start : len(self)], X)

    def combine(self, coefficients: Array) -> Array:
        """Z · coefficients, over as many leading columns of Z as there are rows."""
        return self._storage[:, : len(coefficients)] @ coefficients

    def _next_columns(self, count: int) -> Array:
        """Room for more of Z. It stays in one array, because narrow products are slow."""
        k = len(self)
        if k + count > self._storage.shape[1]:
            larger = np.empty((len(self.R), max(2 * k, k + count, 128)), order="F")
            larger[:, :k] = self._storage[:, :k]
            self._storage = larger
        return self._storage[:, k : k + count]

    def extend(
        self, solve: Callable[[Array], Array], shift: complex, steps: int, directions: Array
    ) -> float:
        """Expand R · directions (orthonormal columns). Returns the gain in squared norm."""
        pencil, count = self.pencil, directions.shape[1]
        width = 2 * count if shift.imag else count
        Z = self._next_columns(steps * width)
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
            rest = rest - root * pencil.times_E(columns[:, :: width // count])
        R = np.where(abs(rest) > 1e-200, rest, 0) @ directions.T
        if count < len(directions):
            R += self.R - before @ directions.T
        return self._append(Z, np.tile(q, (steps, 1)), np.tile(turns, steps), R)

    def _append(self, Z: Array, q: Array, turns: Array, R: Array) -> float:
        pencil = self.pencil
        MZ, weighted = pencil.M @ Z, pencil.weigh(pencil.times_E(Z))
        C_new, M_across = pencil.inner(pencil.C_transposed, Z), self.overlap(MZ)
        M_new = symmetric_part(pencil.inner(Z, MZ))
        gram = bordered(
            self.gram, self.overlap(weighted, len(self.gram)), pencil.inner(Z, weighted)
        )
        noise = np.append(self.noise, np.full(len(q), _rounding(pencil, Z[:, :2], weighted[:, :2])))
        turns = np.concatenate([self._turns, turns])
        # The window must not cut through the two columns of a complex step.
        keep = self._window + bool(len(gram) > self._window and turns[-self._window - 1])
        # One statement, so that Ctrl-C finds the series before or after the step.
        vars(self).update(
            _turns=turns,
            q=np.vstack([self.q, q]),
            C=np.hstack([self.C, C_new]),
            M=bordered(self.M, M_across, M_new),
            gram=gram[-keep:, -keep:],
            noise=noise[-keep:],
            R=R,
        )
        return squared_norm(C_new) + 2 * squared_norm(M_across) + squared_norm(M_new)


def _rounding(pencil: Pencil, Z: Array, weighted: Array) -> float:
    """Repeat a product on 3Z, which rounds differently."""
    error = pencil.weigh(pencil.times_E(3 * Z)) / 3 - weighted
    spread, size = pencil.total(np.array([squared_norm(Z * error), abs(Z * weighted).sum()]))
    return float(np.sqrt(spread) / max(size, 1e-300))


def bordered(old: Array, across: Array, new: Array) -> Array:
    """The symmetric matrix, or stack of them, with these three blocks."""
    return np.block([[old, across], [across.swapaxes(-1, -2), new]])
