"""Processes, matrices and a solver on PETSc. Each process touches only its own rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._common import Array, import_extra
from ..linalg.sparse.definiteness import diagonal_excess
from ..linalg.sparse.matrix import LargeMatrix, Proof, Sum
from ..linalg.sparse.processes import Processes, Value
from ..linalg.sparse.solver import Solve, Solver, check_residual

if TYPE_CHECKING:
    from petsc4py import PETSc
else:
    PETSc = import_extra("petsc4py.PETSc", "petsc")

# The types whose rows hold all their entries. sbaij, for one, holds a triangle.
_CSR_TYPES = ("seqaij", "mpiaij")


class Ranks(Processes):
    """``like`` is a square matrix that is shared out as the others are."""

    def __init__(self, like: PETSc.Mat) -> None:
        self._comm = like.comm.tompi4py()
        self.rank, (self._x, self._y) = self._comm.rank, like.createVecs()

    def total(self, part: Array) -> Array:
        result = np.empty(part.shape, part.dtype)
        self._comm.Allreduce(np.ascontiguousarray(part), result)
        return result

    def agree(self, value: Value) -> Value:
        return self._comm.bcast(value)

    def apply(self, operation: Callable[[PETSc.Vec, PETSc.Vec], None], X: Array) -> Array:
        """Run ``operation(x, y)`` on each column."""
        result = np.empty(X.shape, order="F")
        for j in range(X.shape[1]):
            self._x.array[:] = X[:, j]
            operation(self._x, self._y)
            result[:, j] = self._y.array_r
        return result


class PetscMatrix(LargeMatrix):
    def __init__(self, mat: PETSc.Mat, ranks: Ranks, is_transposed: bool = False) -> None:
        self.mat, self._ranks, self._is_transposed = mat, ranks, is_transposed
        self.diagonal = mat.getDiagonal().array.copy()
        self._has_rows = mat.getType() in _CSR_TYPES

    @cached_property
    def row_sizes(self) -> Array:  # type: ignore[override]
        return _absolute_row_sums(self.mat) if self._has_rows else abs(self.diagonal)

    @cached_property
    def is_symmetric(self) -> bool:  # type: ignore[override]
        x = self._ranks.random_vector(len(self.diagonal))
        y = self @ x
        gap = y - self.transposed() @ x
        return bool(self._ranks.inner(gap, gap) <= 1e-24 * self._ranks.inner(y, y))

    def __matmul__(self, X: Array) -> Array:
        return self._ranks.apply(
            self.mat.multTranspose if self._is_transposed else self.mat.mult, X
        )

    def transposed(self) -> PetscMatrix:
        return PetscMatrix(self.mat, self._ranks, not self._is_transposed)

    def is_definite(self, sign: int, proof: Proof) -> bool:
        """By diagonal dominance."""
        if not self._has_rows:
            return False
        symmetric = self.mat.copy()
        symmetric.transpose().axpy(1, self.mat)
        excess = diagonal_excess(2 * sign * self.diagonal, _absolute_row_sums(symmetric))
        is_definite = self._ranks.everywhere(excess >= 0) and self._all_reach(symmetric, excess > 0)
        symmetric.destroy()
        return is_definite

    def _all_reach(self, matrix: PETSc.Mat, is_marked: Array) -> bool:
        """Whether each state is connected to a marked one. This overwrites the matrix's entries."""
        starts, columns, values = matrix.getValuesCSR()
        links = (values != 0).astype(float)
        matrix.setValuesCSR(starts, columns, links)
        matrix.assemble()
        own = scipy.sparse.csr_array((links, columns, starts), (len(starts) - 1, matrix.size[0]))
        own = own[:, slice(*matrix.getOwnershipRange())]
        own.eliminate_zeros()
        parts, ranks = connected_components(own, directed=False)[1], self._ranks
        while True:
            is_marked = np.isin(parts, parts[is_marked])
            is_next = ranks.apply(matrix.mult, is_marked[:, None] * 1.0)[:, 0] > 0
            if ranks.everywhere(is_marked | ~is_next):
                return ranks.everywhere(is_marked)
            is_marked |= is_next


def _absolute_row_sums(matrix: PETSc.Mat) -> Array:
    starts, _, values = matrix.getValuesCSR()
    rows = (abs(values), np.zeros(len(values), int), starts)
    return scipy.sparse.csr_array(rows, shape=(len(starts) - 1, 1)) @ np.ones(1)


class KspSolver(Solver):
    """GAMG under CG or GMRES, unless the options database says otherwise.

    The first term that has a near-null space, or else the first, sets the blocks and that space.
    """

    name, complex_shifts, setup_cost = "PETSc", False, 5

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._in_use = ranks, list["PETSc.Object"]()

    def factorize(self, terms: Sum, tolerance: float) -> Solve:
        ranks, self.factorizations = self._ranks, self.factorizations + 1
        # One matrix and one KSP serve all shifts, so that multigrid keeps its coarsening.
        if not self._in_use:
            mats = [x for _, x in terms if isinstance(x, PetscMatrix)]
            first = max(mats, key=lambda x: bool(x.mat.getNearNullSpace().handle))
            matrix = first.mat.copy()
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            for term in (x for _, x in terms if x is not first):
                _add(matrix, 1.0, term, PETSc.Mat.Structure.DIFFERENT)
            if (rigid := first.mat.getNearNullSpace()).handle:
                matrix.setNearNullSpace(rigid)
            is_symmetric = all(x.is_symmetric for _, x in terms)
            is_definite = is_symmetric and ranks.everywhere(
                np.sum([c * x.diagonal for c, x in terms], 0) > 0
            )
            self._in_use = [new_ksp(matrix, "gamg", is_definite), matrix]
        ksp, matrix = self._in_use
        matrix.zeroEntries()
        for factor, term in terms:
            _add(matrix, factor, term, PETSc.Mat.Structure.SUBSET)
        ksp.setOperators(matrix)
        if not PETSc.Options().hasName("ksp_rtol"):
            ksp.setTolerances(rtol=tolerance)
        diagonal = abs(matrix.getDiagonal().array)[:, None]

        def solve(rhs: Array) -> Array:
            X = ranks.apply(ksp.solve, rhs)
            residual = rhs - ranks.apply(matrix.mult, X)
            is_close = ranks.total((residual**2 - (10 * tolerance * rhs) ** 2).sum(axis=0)) <= 0
            if not is_close.all() and ksp.getConvergedReason() > 0:
                # The user's KSP may watch the preconditioned residual, not the true one.
                X += ranks.apply(ksp.solve, residual)
                residual = rhs - ranks.apply(matrix.mult, X)
            check_residual(ranks, residual, rhs, 2 * diagonal * X, tolerance)
            return X

        return solve

    def release(self) -> None:
        """PETSc frees parallel objects only when all processes ask it to."""
        while self._in_use:
            self._in_use.pop().destroy()


def _add(matrix: PETSc.Mat, factor: complex, term: LargeMatrix, structure: int) -> None:
    if isinstance(term, PetscMatrix):
        matrix.axpy(factor, term.mat, structure)
    else:  # the identity
        matrix.shift(factor)


def new_ksp(matrix: PETSc.Mat, preconditioner: str, symmetric: bool, prefix: str = "") -> PETSc.KSP:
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
