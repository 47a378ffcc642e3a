"""X(s) = (sE − A)⁻¹B of a small model, at many points at once."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from ..._common import Array, Matrix
from .schur import SchurForm

_BLOCK = 12  # rows below which substitution beats splitting


class Resolvent:
    """(s − A)⁻¹ through a complex Schur form, A = V T W."""

    def __init__(self, form: SchurForm) -> None:
        self.T, U = _complex_triangle(form)
        self.V = U if form.V is None else form.V @ U
        self.W = U.conj().T if form.W is None else (form.W @ U).conj().T

    def solve(self, points: Array, B: Array) -> Array:
        """B is n × m, or n × points × m. The result is n × points × m."""
        X = times_samples(self.W, B)
        X = np.repeat(X[:, None], len(points), axis=1) if B.ndim == 2 else X
        _substitute(self.T, np.repeat(points, X.shape[2]), _flat(X))
        return times_samples(self.V, X)

    def solve_transposed(self, points: Array, B: Array) -> Array:
        """The same with A', for an n × points × m array."""
        X = times_samples(self.V.T[::-1], B)
        _substitute(self._flipped, np.repeat(points, X.shape[2]), _flat(X))
        return times_samples(self.W.T[:, ::-1], X)

    @cached_property
    def _flipped(self) -> Array:
        return self.T.T[::-1, ::-1].copy()


def _complex_triangle(form: SchurForm) -> tuple[Array, Array]:
    """U*TU and the unitary U. SciPy's rsf2csf turns one block at a time, which is far slower."""
    T, U = form.T.astype(complex), np.eye(len(form.T), dtype=complex)
    if not (i := np.flatnonzero(np.diag(T, -1))).size:
        return T, U
    vector = np.array([form.eigenvalues[i] - T[i + 1, i + 1], T[i + 1, i]])
    c, s = vector / np.linalg.norm(vector, axis=0)
    for X in (T, U):
        X[:, i], X[:, i + 1] = X[:, i] * c + X[:, i + 1] * s, X[:, i + 1] * c.conj() - X[:, i] * s
    c, s = c[:, None], s[:, None]
    T[i], T[i + 1] = c.conj() * T[i] + s * T[i + 1], c * T[i + 1] - s * T[i]
    return np.triu(T), U


class Response:
    """(sE − A)⁻¹B at any points. E may be singular, and A complex.

    With an E it works on −(pE − A)⁻¹E, where infinite poles are harmless zeros. That is most
    accurate for points of about the size of p, the ``rate``. Without an E, ``schur`` may be the
    Schur form of A.
    """

    def __init__(
        self, A: Array, E: Array | None = None, rate: float = 1, schur: SchurForm | None = None
    ) -> None:
        self._rate, self._shifted = rate, None if E is None else rate * E - A
        if self._shifted is not None and E is not None:
            A = -equilibrated_solve(self._shifted, E)
        if np.iscomplexobj(A):
            A, _, _, scales, _ = scipy.linalg.lapack.zgebal(A, scale=1, permute=0)
            T, U = scipy.linalg.schur(A, "complex")
            form, values = SchurForm(T, scales[:, None] * U, U / scales[:, None]), np.diag(T)
        else:
            form = schur or SchurForm.balanced(A)
            values = form.eigenvalues
        self.resolvent = Resolvent(form)
        self.poles = values if E is None else rate + 1 / values[abs(values) * rate > 1e-14]

    def __call__(self, points: Array, B: Array) -> Array:
        """An n × points × m array. B is that too, or n × m."""
        if self._shifted is None:
            return self.resolvent.solve(points, B)
        inverses = 1 / (points - self._rate)
        B = equilibrated_solve(self._shifted, _flat(B)).reshape(B.shape)
        return self.resolvent.solve(inverses, B) * inverses[:, None]

    def transposed(self, points: Array, B: Array) -> Array:
        """The same with (sE − A)', for an n × points × m array."""
        if self._shifted is None:
            return self.resolvent.solve_transposed(points, B)
        inverses = 1 / (points - self._rate)
        X = self.resolvent.solve_transposed(inverses, B) * inverses[:, None]
        return equilibrated_solve(self._shifted.T, _flat(X)).reshape(X.shape)


def equilibrated_solve(S: Array, B: Array) -> Array:
    """S⁻¹B, with pivots that do not depend on the units of the rows and columns."""
    rows, columns = np.ones((2, len(S), 1))
    for _ in range(6):
        scaled = abs(S) / rows / columns.T
        rows = rows * np.sqrt(np.maximum(scaled.max(axis=1), 1e-300))[:, None]
        columns = columns * np.sqrt(np.maximum(scaled.max(axis=0), 1e-300))[:, None]
    return np.linalg.solve(S / rows / columns.T, B / rows) / columns


def _flat(X: Array) -> Array:
    return X.reshape(len(X), math.prod(X.shape[1:]))


def times_samples(matrix: Matrix, X: Array) -> Array:
    """With an n × points × m array. A real matrix takes half the work on complex ones."""
    flat = _flat(np.ascontiguousarray(X))
    is_mixed = np.iscomplexobj(X) and not np.iscomplexobj(matrix)
    product = (matrix @ flat.view(float)).view(complex) if is_mixed else matrix @ flat
    return product.reshape(matrix.shape[0], *X.shape[1:])


def _substitute(T: Array, points: Array, X: Array) -> None:
    """Overwrite each column with (s − T)⁻¹ times it, for its own s."""
    if len(T) <= _BLOCK:
        for i in reversed(range(len(T))):
            X[i] += T[i, i + 1 :] @ X[i + 1 :]
            X[i] /= points - T[i, i]
        return
    half = len(T) // 2
    _substitute(T[half:, half:], points, X[half:])
    if T[:half, half:].any():
        X[:half] += T[:half, half:] @ X[half:]
    _substitute(T[:half, :half], points, X[:half])
