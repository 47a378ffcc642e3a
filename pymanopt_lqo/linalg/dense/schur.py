"""Real Schur forms, and Sylvester equations between two of them (Bartels and Stewart)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ..._common import EPS, Array

# LAPACK's trsyl works entry by entry. Above this size, splitting into products is faster.
_BLOCK = 64


@dataclass(frozen=True)
class SchurForm:
    """A = V T W' with W'V = I and T upper quasi-triangular. V = W = None means A = T."""

    T: Array
    V: Array | None = None
    W: Array | None = None

    @classmethod
    def of(cls, A: Array) -> SchurForm:
        """The orthogonal form, with W = V."""
        T, U = scipy.linalg.schur(A, check_finite=False)
        return cls(T, U, U)

    @classmethod
    def balanced(cls, A: Array) -> SchurForm:
        """A form whose accuracy does not depend on the units of the states.

        Scaling evens out states that drive each other. Those that do not are sorted into a
        block triangle, where rounding cannot mix them.
        """
        order = _block_triangular_order(A)
        scaled, _, _, scales, _ = lapack.dgebal(A[np.ix_(order, order)], scale=1, permute=0)
        T, U = scipy.linalg.schur(scaled, check_finite=False)
        back = np.argsort(order)
        return cls(T, (U * scales[:, None])[back], (U / scales[:, None])[back])

    @cached_property
    def eigenvalues(self) -> Array:
        values = np.diag(self.T).astype(complex)
        i = np.flatnonzero(np.diag(self.T, -1))
        a, b, c, d = self.T[i, i], self.T[i, i + 1], self.T[i + 1, i], self.T[i + 1, i + 1]
        root = np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        values[i], values[i + 1] = (a + d) / 2 + root, (a + d) / 2 - root
        return values

    @cached_property
    def is_stable(self) -> bool:
        """Whether every eigenvalue lies left of the axis by more than its rounding error."""
        return bool(self.eigenvalues.real.max() < -2 * EPS * np.abs(self.T).max())

    @cached_property
    def stiffness(self) -> float:
        """The largest eigenvalue over the slowest rate of decay, by which rounding is magnified."""
        poles = self.eigenvalues
        return float(abs(poles).max() / max(-poles.real.max(), 1e-300))

    def gramian(self, B: Array) -> Array:
        """P with AP + PA' + BB' = 0."""
        # Rotating BB' instead would round a part of the fast poles' input onto the slow ones.
        B = B if self.W is None else self.W.T @ B
        P = -B @ B.T
        solve_triangular_sylvester(self.T, self.T, P)
        return P if self.V is None else self.V @ P @ self.V.T

    def transposed(self) -> SchurForm:
        """The form of A'. Reversing the order of the states makes T' upper triangular again."""
        V, W = (np.eye(len(self.T)) if U is None else U for U in (self.V, self.W))
        return SchurForm(self.T.T[::-1, ::-1].copy(), W[:, ::-1].copy(), V[:, ::-1].copy())


def _block_triangular_order(A: Array) -> Array:
    """An order in which each state is driven only by its own block and by later ones."""
    if A.all():
        return np.arange(len(A))
    count, parts = connected_components(scipy.sparse.csr_array(A != 0), connection="strong")
    rows, columns = np.nonzero(A)
    drives = np.zeros((count, count), bool)
    drives[parts[columns], parts[rows]] = parts[columns] != parts[rows]
    waiting, levels = drives.sum(axis=1), np.full(count, -1)
    while (ready := (waiting == 0) & (levels < 0)).any():
        levels[ready] = levels.max() + 1
        waiting -= drives[:, ready].sum(axis=1)
    return np.lexsort((-parts, levels[parts]))


def solve_sylvester(left: SchurForm, right: SchurForm, F: Array, adjoint: bool = False) -> Array:
    """X with AX + XS' + F = 0, or with A'X + XS + F = 0, given the forms of A and S."""
    (into_left, out_left), (into_right, out_right) = (
        (form.V, form.W) if adjoint else (form.W, form.V) for form in (left, right)
    )
    X = -F if into_left is None else into_left.T @ -F
    X = X if into_right is None else X @ into_right
    solve_triangular_sylvester(left.T, right.T, X, adjoint)
    X = X if out_left is None else out_left @ X
    return X if out_right is None else X @ out_right.T


def solve_triangular_sylvester(T: Array, S: Array, X: Array, adjoint: bool = False) -> None:
    """Overwrite X with the solution Y of TY + YS' = X, or of T'Y + YS = X."""
    if max(X.shape) <= _BLOCK:
        transposes = ("T", "N") if adjoint else ("N", "T")
        solution, scale, info = lapack.dtrsyl(T, S, X, *transposes)
        if info != 0 or scale != 1:
            raise np.linalg.LinAlgError(
                "the Sylvester equation is singular to working precision: "
                "two poles add up to zero, or the poles span more than 15 decades"
            )
        X[...] = solution
    elif len(T) >= len(S):
        head, tail = split(T)
        first, second = (head, tail) if adjoint else (tail, head)
        solve_triangular_sylvester(T[first, first], S, X[first], adjoint)
        X[second] -= (T[head, tail].T if adjoint else T[head, tail]) @ X[first]
        solve_triangular_sylvester(T[second, second], S, X[second], adjoint)
    else:
        solve_triangular_sylvester(S, T, X.T, adjoint)


def split(T: Array) -> tuple[slice, slice]:
    """Two halves of a quasi-triangular matrix, not cutting through a 2 × 2 block."""
    half = len(T) // 2
    half += bool(T[half, half - 1])
    return slice(None, half), slice(half, None)


class UnstableError(ValueError):
    """A refusal that names a ``pole`` on or right of the axis, or else a better ``cause``."""

    def __init__(self, pole: complex, cause: str = "") -> None:
        super().__init__(pole, cause)
        self.pole, self.cause = pole, cause

    @property
    def finding(self) -> str:
        pole = self.pole
        value = f"{pole.real:.6g}" if abs(pole.imag) <= 1e-4 * abs(pole) else f"{pole:.6g}"
        is_on_axis = pole.real <= 1e-9 * abs(pole)
        remark = ", which is on the imaginary axis to working precision" * bool(is_on_axis)
        return f"the system has the eigenvalue {value}{remark}"

    def __str__(self) -> str:
        return (
            f"A is unstable: {self.cause or self.finding}. The H2 norm needs a stable system; "
            'reduce(..., unstable="keep") (--unstable keep) keeps such poles and reduces the rest'
        )
