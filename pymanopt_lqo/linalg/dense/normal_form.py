"""A system in the coordinates where its controllability Gramian is the identity.

There the H2 norm is that of the output matrices, balanced truncation is an orthogonal
projection, and the distance between two systems is a sum of squares.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import EPS, Array
from ..._matrices import squared_norm, squares_by_output, symmetric_part, triangular_factor
from ..forms import Forms
from .lyapunov import gramian_factor
from .schur import SchurForm, solve_sylvester


@dataclass(frozen=True)
class NormalForm:
    """(A, B, C, M) with A + A' + BB' = 0. M is a 3-D stack, empty for a linear system."""

    A: Array
    B: Array
    C: Array
    M: Array
    known_schur: SchurForm | None = None

    @classmethod
    def of(cls, schur: SchurForm, B: Array, C: Array, M: Forms) -> tuple[NormalForm, Array]:
        """The form of a stable system, and the Z with x = Zz."""
        Z, a, q = gramian_factor(schur, B)
        return cls(a, q, C @ Z, symmetric_part(Z.T @ (M @ Z)), SchurForm(a)), Z

    @property
    def order(self) -> int:
        return len(self.A)

    @cached_property
    def schur(self) -> SchurForm:
        return self.known_schur or SchurForm.of(self.A)

    @cached_property
    def squared_norm(self) -> float:
        return squared_norm(self.C) + squared_norm(self.M)

    @property
    def squared_norms(self) -> Array:
        """The squared norm of each row of C, and then of each M."""
        return squares_by_output(self.C, self.M)

    def project(self, U: Array) -> NormalForm:
        """Keep the states U'z, for orthonormal columns U."""
        return NormalForm(U.T @ self.A @ U, U.T @ self.B, self.C @ U, U.T @ self.M @ U)

    def cross_gramian(self, schur: SchurForm, B: Array) -> Array:
        """X for the pair (A, B) of another system. If that is input-normal, z ≈ X ẑ."""
        return solve_sylvester(self.schur, schur, self.B @ B.T)

    def fit(self, A: Array, B: Array) -> tuple[NormalForm, Array]:
        """The closest system with the input-normal pair (A, B), and its cross Gramian."""
        X = self.cross_gramian(SchurForm.of(A), B)
        return NormalForm(A, B, self.C @ X, symmetric_part(X.T @ self.M @ X)), X

    def remainder(self, A: Array, B: Array) -> NormalForm:
        """The dynamics that ``fit(A, B)`` misses, with the outputs that weigh its error."""
        X = self.cross_gramian(SchurForm.of(A), B)
        Z, a, q = gramian_factor(self.schur, self.B - X @ B)
        MZ = self.M @ Z
        return NormalForm(
            a, q, np.vstack([self.C @ Z, *(2**0.5 * X.T @ MZ)]), Z.T @ MZ, SchurForm(a)
        )

    def squared_distance(self, other: NormalForm, X: Array | None = None) -> float:
        return float(self.squared_gaps(other, X).sum())

    def squared_gaps(self, other: NormalForm, X: Array | None = None) -> Array:
        """‖self − other‖² by output, without cancellation. X is the cross Gramian, if known.

        The joint Gramian has the factor [[I, 0], [X', F]], where F is a factor of the Gramian
        of (Â, B̂ − X'B).
        """
        if X is None and other.order > self.order:
            return other.squared_gaps(self)
        X = self.cross_gramian(other.schur, other.B) if X is None else X
        F = gramian_factor(other.schur, other.B - X.T @ self.B)[0]
        MF = other.M @ F
        unfitted = squares_by_output(other.C @ F, np.hstack([2**0.5 * X @ MF, F.T @ MF]))
        return unfitted + squares_by_output(self.C - other.C @ X.T, self.M - X @ other.M @ X.T)

    def relative_distance(self, other: NormalForm) -> float:
        return float(np.sqrt(self.squared_distance(other) / self.squared_norm))

    @cached_property
    def balancing(self) -> Balancing:
        outputs = np.hstack([self.C.T, *self.M])
        if outputs.shape[1] > 2 * self.order:
            outputs = triangular_factor(outputs.T).T
        factor = gramian_factor(self.schur.transposed(), outputs)[0]
        sizes = np.linalg.norm(factor, axis=0)
        U, values, _ = np.linalg.svd(factor[:, sizes >= 0.01 * EPS * sizes.max()], False)
        return Balancing(U, values, np.linalg.norm(U.T @ self.B, axis=1) ** 2)

    def truncate(self, order: int) -> NormalForm:
        """Balanced truncation."""
        return self.project(self.balancing.directions[:, :order])

    def truncate_to_triangular(self, order: int) -> tuple[NormalForm, Array]:
        """Balanced truncation, rotated so that its A is a Schur form, and its basis."""
        truncated = self.truncate(order)
        T, U = truncated.schur.T, truncated.schur.V
        assert U is not None
        rotated = truncated.project(U)
        form = NormalForm(T, rotated.B, rotated.C, rotated.M, SchurForm(T))
        return form, self.balancing.directions[:, :order] @ U

    def compress(self, tolerance: float, at_least: int = 1) -> tuple[NormalForm, Array]:
        """A triangular truncation with about this relative error, and its basis."""
        return self.truncate_to_triangular(max(self.balancing.order_for(tolerance), at_least))


@dataclass(frozen=True)
class Balancing:
    """The observability Gramian U diag(σ²) U' of a normal form.

    Attributes:
        directions: U, most important first.
        values: σ, the Hankel singular values.
        rates: Twice each direction's rate of decay. It adds σ² · rate to the squared norm.
    """

    directions: Array
    values: Array
    rates: Array

    @property
    def minimal_order(self) -> int:
        """The number of values that stand above rounding."""
        noise = 4 * max(len(self.directions), 50) * EPS * self.values[0]
        return int((self.values > noise).sum())

    @cached_property
    def tails(self) -> Array:
        """Entry r estimates the relative error of truncation at order r."""
        shares = np.cumsum(self.scores(1)[::-1])[::-1]
        return np.sqrt(np.append(shares, 0) / ((shares[0] if len(shares) else 0) or 1))

    def least_tail(self, order: int) -> float:
        """The same if the states that hold the most are kept, whatever their Hankel values."""
        shares = np.sort(self.scores(1))[::-1]
        return float(np.sqrt(shares[order:].sum() / (shares.sum() or 1)))

    def scores(self, power: float) -> Array:
        """Ranks directions by Hankel value at power 0, and by share of the norm at power 1."""
        return self.values**2 * self.rates**power

    def order_for(self, tolerance: float) -> int:
        return max(1, min(int((self.tails > tolerance).sum()), self.minimal_order))
