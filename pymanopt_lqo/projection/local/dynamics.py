"""The matrices A and E of a system on this process, and the operator E⁻¹A without forming it."""

from __future__ import annotations

from functools import cached_property

import scipy.sparse

from ..._common import Array, Matrix
from ..._matrices import dense, frozen, is_symmetric, transpose, working_form
from ...linalg.sparse.definiteness import is_plainly_definite
from ...linalg.sparse.factorizations import LU, shifted
from ...linalg.sparse.invertibility import is_invertible
from ...linalg.sparse.matrix import Identity, LocalMatrix
from ...linalg.sparse.solver import Solver
from ..first_order import FirstOrderModel
from ..model import Model
from ..outputs import Outputs


class Dynamics:
    """E = None is the identity. ``is_singular=None`` has it found out.

    Attributes:
        pencil: A and E as given.
        A, E: The same, but dense if they are mostly full.
        suspects: Places where an unstable pole may lie.
    """

    suspects: tuple[complex, ...] = ()

    def __init__(self, A: Matrix, E: Matrix | None, is_singular: bool | None = False) -> None:
        self.pencil = frozen(A), None if E is None else frozen(E)
        self.is_given_sparse = scipy.sparse.issparse(A)
        if is_singular is not None:
            self.is_singular = is_singular

    def __reduce__(self) -> tuple[object, ...]:
        return Dynamics, (*self.pencil, self.is_singular)  # SuperLU's factors cannot be pickled

    @cached_property
    def A(self) -> Matrix:
        return working_form(self.pencil[0])

    @cached_property
    def E(self) -> Matrix | None:
        return None if self.pencil[1] is None else working_form(self.pencil[1])

    @property
    def is_sparse(self) -> bool:
        return scipy.sparse.issparse(self.A)

    @cached_property
    def is_singular(self) -> bool:
        return self.E is not None and not is_invertible(self.E)

    def transposed(self) -> Dynamics:
        """With the transpose of each matrix. A structure keeps only its viscous damping."""
        A, E = self.pencil
        return Dynamics(transpose(A), None if E is None else transpose(E), is_singular=None)

    def pattern(self) -> Matrix:
        return self.A if self.E is None or not self.is_sparse else shifted(self.A, self.E, 1.0)

    def suits_multigrid(self) -> bool:
        A, E = self.A, self.E
        has_no_waves = (abs(A - A.T).sum(axis=1) <= -A.diagonal()).all()
        return bool(has_no_waves and (E is None or E.diagonal().min() > 0))

    def is_diffusion(self) -> bool:
        return is_plainly_definite(-self.A)

    def large_model(self, B: Array, outputs: Outputs, solver: Solver) -> Model:
        E = Identity(len(B)) if self.E is None else LocalMatrix(self.E)
        model = FirstOrderModel(LocalMatrix(self.A), E, B, outputs, solver)
        model.suspects = self.suspects
        return model

    @cached_property
    def _mass_factors(self) -> LU:
        assert self.E is not None
        if self.is_singular:
            raise ValueError("this needs the inverse of E, which is singular")
        return LU(self.E)

    def solve_E(self, X: Array, transposed: bool = False) -> Array:
        return X if self.E is None else self._mass_factors.solve(X, transposed)

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        return X if self.E is None else (self.E.T if transposed else self.E) @ X

    def times_energy(self, X: Array) -> Array:
        """X times E if that can be a mass matrix, and else times E'E."""
        if self.E is None or (is_symmetric(self.E) and self.E.diagonal().min() >= 0):
            return self.times_E(X)
        return self.times_E(self.times_E(X), transposed=True)

    def apply(self, X: Array, transposed: bool = False) -> Array:
        if transposed:
            return self.A.T @ self.solve_E(X, transposed=True)
        return self.solve_E(self.A @ X)

    def to_dense(self) -> Array:
        return self.solve_E(dense(self.A))
