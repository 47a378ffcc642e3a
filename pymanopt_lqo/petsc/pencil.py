"""A first-order model in PETSc matrices."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._common import Array
from ..solvers.definiteness import diagonal_excess
from ..solvers.factorizations import Solve
from ..solvers.polynomial import Polynomial
from .distributed import Distributed, Forms, PETSc, Product, new_solver

# The types whose rows hold all their entries. sbaij, for one, holds a triangle.
_CSR_TYPES = ("seqaij", "mpiaij")


class PetscPencil(Distributed):
    """E x' = Ax + Bu.

    Args:
        A, E: Square matrices with the same distribution. E may be None.
        B, C_transposed: The owned rows.
        M: One matrix or None per output; empty for a linear system.
    """

    def __init__(
        self,
        A: PETSc.Mat,
        E: PETSc.Mat | None,
        B: Array,
        C_transposed: Array,
        M: list[PETSc.Mat | None],
    ) -> None:
        super().__init__(A)
        self._A, self._E = A, E
        self.size, self.B, self.C_transposed = A.size[0], B, C_transposed
        self.A_diagonal = A.getDiagonal().array.copy()
        self.masses = self._E_diagonal = (
            np.ones(len(B)) if E is None else E.getDiagonal().array.copy()
        )
        self.has_symmetric_mass = E is None or (
            self.is_symmetric(E) and self.seems_definite(self.masses)
        )
        if E is not None and not self.has_symmetric_mass and E.getType() in _CSR_TYPES:
            self.masses = np.copysign(_absolute_row_sums(E), self.masses)
        self.is_self_adjoint = self.has_symmetric_mass and self.is_symmetric(A)
        self.places = tuple(i for i, form in enumerate(M) if form is not None)
        self.M = Forms(self, [[M[i]] for i in self.places])
        if E is not None:
            self._check_mass()

    def times_A(self, X: Array) -> Array:
        return self.apply(self._A.mult, X)

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        if self._E is None:
            return X
        return self.apply(self._E.multTranspose if transposed else self._E.mult, X)

    def factorize(self, shift: complex, tolerance: float) -> Solve:
        return self.solve_with(
            [(-1.0, self._A), (shift, self._E)], self.is_self_adjoint, shift, tolerance
        )

    @cached_property
    def polynomial(self) -> Polynomial:
        return Polynomial(
            (Product(self, self._A, -1), Product(self, self._E)),
            self.times_E,
            self.B,
            (self.A_diagonal, self.masses),
            (self.is_self_adjoint, self.has_symmetric_mass),
            self.factorize,
        )

    def _check_mass(self) -> None:
        ksp = new_solver(self._E, "jacobi", self.has_symmetric_mass, prefix="mass_")
        b = self.random_vector()
        gap = b - self.times_E(self.apply(ksp.solve, b))
        ksp.destroy()
        if not self.inner(gap, gap) <= 1e-10 * self.inner(b, b):
            raise ValueError(
                "E is singular, or too hard for the solver that checks it; "
                "-mass_ksp_type and -mass_pc_type choose another"
            )

    @cached_property
    def is_dissipative(self) -> bool:
        """By diagonal dominance."""
        if not all(x.getType() in _CSR_TYPES for x in (self._A, self._E) if x is not None):
            return False
        symmetric = self._A.copy()
        symmetric.transpose().axpy(1, self._A)
        excess = diagonal_excess(-2 * self.A_diagonal, _absolute_row_sums(symmetric))
        is_definite = self.everywhere(excess >= 0) and self._all_reach(symmetric, excess > 0)
        symmetric.destroy()
        if self._E is None or not is_definite:
            return is_definite
        mass_excess = diagonal_excess(self._E_diagonal, _absolute_row_sums(self._E))
        return self.has_symmetric_mass and self.everywhere(mass_excess >= 0)

    def _all_reach(self, matrix: PETSc.Mat, is_marked: Array) -> bool:
        """Whether each state is connected to a marked one. This overwrites the matrix's entries."""
        starts, columns, values = matrix.getValuesCSR()
        links = (values != 0).astype(float)
        matrix.setValuesCSR(starts, columns, links)
        matrix.assemble()
        own = scipy.sparse.csr_array((links, columns, starts), (len(starts) - 1, self.size))
        own = own[:, slice(*matrix.getOwnershipRange())]
        own.eliminate_zeros()
        parts = connected_components(own, directed=False)[1]
        while True:
            is_marked = np.isin(parts, parts[is_marked])
            is_next = self.apply(matrix.mult, is_marked[:, None] * 1.0)[:, 0] > 0
            if self.everywhere(is_marked | ~is_next):
                return self.everywhere(is_marked)
            is_marked |= is_next


def _absolute_row_sums(matrix: PETSc.Mat) -> Array:
    starts, _, values = matrix.getValuesCSR()
    rows = (abs(values), np.zeros(len(values), int), starts)
    return scipy.sparse.csr_array(rows, shape=(len(starts) - 1, 1)) @ np.ones(1)
