"""A large model held in distributed PETSc matrices. Each process touches only its own rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._common import Array, import_extra
from ..solvers.definiteness import diagonal_excess
from ..solvers.pencil import Pencil, Value, check_residual

if TYPE_CHECKING:
    from petsc4py import PETSc
else:
    PETSc = import_extra("petsc4py.PETSc", "petsc")

# The types whose rows hold all their entries. sbaij, for one, holds a triangle.
_CSR_TYPES = ("seqaij", "mpiaij")


class PetscPencil(Pencil):
    """Solves with a KSP: GAMG under CG or GMRES, unless the options database says otherwise.

    Args:
        A, E: Square matrices with the same distribution. E may be None.
        B, C_transposed: The owned rows.
        M: One matrix or None per output; empty for a linear system.
    """

    complex_shifts, setup_cost, is_exact = False, 5, False

    def __init__(
        self,
        A: PETSc.Mat,
        E: PETSc.Mat | None,
        B: Array,
        C_transposed: Array,
        M: list[PETSc.Mat | None],
    ) -> None:
        self._A, self._E, self._comm = A, E, A.comm.tompi4py()
        self._x, self._y = A.createVecs()
        self._in_use: list[PETSc.Object] = []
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
        self._is_symmetric = self.has_symmetric_mass and self.is_symmetric(A)
        self.places = tuple(i for i, form in enumerate(M) if form is not None)
        self.M = _Forms(self, [M[i] for i in self.places])
        if E is not None:
            self._check_mass()

    def total(self, part: Array) -> Array:
        result = np.empty(part.shape, part.dtype)
        self._comm.Allreduce(np.ascontiguousarray(part), result)
        return result

    def agree(self, value: Value) -> Value:
        return self._comm.bcast(value)

    def _everywhere(self, holds: Array) -> bool:
        return not self._comm.allreduce(int((~holds).sum()))

    def random_vector(self) -> Array:
        return np.random.default_rng(self._comm.rank).standard_normal((len(self.B), 1))

    def apply(self, operation: Callable[[PETSc.Vec, PETSc.Vec], None], X: Array) -> Array:
        """Run ``operation(x, y)`` on each column."""
        result = np.empty(X.shape, order="F")
        for j in range(X.shape[1]):
            self._x.array[:] = X[:, j]
            operation(self._x, self._y)
            result[:, j] = self._y.array_r
        return result

    def times_A(self, X: Array) -> Array:
        return self.apply(self._A.mult, X)

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        if self._E is None:
            return X
        return self.apply(self._E.multTranspose if transposed else self._E.mult, X)

    def is_symmetric(self, matrix: PETSc.Mat) -> bool:
        x = self.random_vector()
        y = self.apply(matrix.mult, x)
        gap = y - self.apply(matrix.multTranspose, x)
        return bool(self.inner(gap, gap) <= 1e-24 * self.inner(y, y))

    def factorize(self, shift: complex, tolerance: float) -> Callable[[Array], Array]:
        # One matrix and one KSP serve all shifts, so that multigrid keeps its coarsening.
        if not self._in_use:
            matrix = self._A.copy()
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            self._add_mass(matrix, 1.0, PETSc.Mat.Structure.DIFFERENT)
            self._in_use = [self._solver(matrix, "gamg", self._is_symmetric), matrix]
        ksp, matrix = self._in_use
        matrix.zeroEntries()
        matrix.axpy(-1.0, self._A, PETSc.Mat.Structure.SUBSET)
        self._add_mass(matrix, shift, PETSc.Mat.Structure.SUBSET)
        ksp.setOperators(matrix)
        if not PETSc.Options().hasName("ksp_rtol"):
            ksp.setTolerances(rtol=tolerance)
        diagonal = abs(shift * self._E_diagonal - self.A_diagonal)[:, None]

        def solve(rhs: Array) -> Array:
            X = self.apply(ksp.solve, rhs)
            residual = rhs - self.apply(matrix.mult, X)
            is_close = self.total((residual**2 - (10 * tolerance * rhs) ** 2).sum(axis=0)) <= 0
            if not is_close.all() and ksp.getConvergedReason() > 0:
                # The user's KSP may watch the preconditioned residual, not the true one.
                X += self.apply(ksp.solve, residual)
                residual = rhs - self.apply(matrix.mult, X)
            check_residual(self, residual, rhs, 2 * diagonal * X, shift, tolerance)
            return X

        return solve

    def _add_mass(self, matrix: PETSc.Mat, shift: complex, structure: int) -> None:
        if self._E is None:
            matrix.shift(shift)
        else:
            matrix.axpy(shift, self._E, structure)

    def release(self) -> None:
        """PETSc frees parallel objects only when all processes ask it to."""
        while self._in_use:
            self._in_use.pop().destroy()

    def _solver(
        self, matrix: PETSc.Mat, preconditioner: str, symmetric: bool, prefix: str = ""
    ) -> PETSc.KSP:
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOptionsPrefix(prefix or None)
        ksp.setOperators(matrix)
        ksp.getPC().setType(preconditioner)
        if not PETSc.Options().hasName(f"{prefix}ksp_type"):
            ksp.setType("cg" if symmetric else "gmres")
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=1e-8, atol=1e-300, max_it=1000)
        ksp.setFromOptions()
        return ksp

    def _check_mass(self) -> None:
        ksp = self._solver(self._E, "jacobi", self.has_symmetric_mass, prefix="mass_")
        b = self.random_vector()
        gap = b - self.times_E(self.apply(ksp.solve, b))
        ksp.destroy()
        if not self.inner(gap, gap) <= 1e-10 * self.inner(b, b):
            raise ValueError(
                "E is singular, or too hard for the solver that checks it; "
                "-mass_ksp_type and -mass_pc_type choose another"
            )

    def is_plainly_stable(self) -> bool:
        """A + A' < 0 and E > 0, by diagonal dominance."""
        if not all(x.getType() in _CSR_TYPES for x in (self._A, self._E) if x is not None):
            return False
        symmetric = self._A.copy()
        symmetric.transpose().axpy(1, self._A)
        excess = diagonal_excess(-2 * self.A_diagonal, _absolute_row_sums(symmetric))
        is_definite = self._everywhere(excess >= 0) and self._all_reach(symmetric, excess > 0)
        symmetric.destroy()
        if self._E is None or not is_definite:
            return is_definite
        mass_excess = diagonal_excess(self._E_diagonal, _absolute_row_sums(self._E))
        return self.has_symmetric_mass and self._everywhere(mass_excess >= 0)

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
            if self._everywhere(is_marked | ~is_next):
                return self._everywhere(is_marked)
            is_marked |= is_next


def _absolute_row_sums(matrix: PETSc.Mat) -> Array:
    starts, _, values = matrix.getValuesCSR()
    rows = (abs(values), np.zeros(len(values), int), starts)
    return scipy.sparse.csr_array(rows, shape=(len(starts) - 1, 1)) @ np.ones(1)


class _Forms:
    """The symmetric parts of the matrices Mᵢ, acting as one 3-D array."""

    def __init__(self, pencil: PetscPencil, matrices: list[PETSc.Mat]) -> None:
        self._pencil = pencil
        self._operations = [
            [M.mult] if pencil.is_symmetric(M) else [M.mult, M.multTranspose] for M in matrices
        ]

    def __len__(self) -> int:
        return len(self._operations)

    def __matmul__(self, X: Array) -> Array:
        products = np.zeros((len(self), *X.shape))
        for product, operations in zip(products, self._operations):
            for operation in operations:
                product += self._pencil.apply(operation, X) / len(operations)
        return products
