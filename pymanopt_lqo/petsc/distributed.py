"""What all models in PETSc matrices share. Each process touches only its own rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._common import Array, import_extra
from ..solvers.factorizations import Solve
from ..solvers.pencil import Pencil, Value, check_residual

if TYPE_CHECKING:
    from petsc4py import PETSc
else:
    PETSc = import_extra("petsc4py.PETSc", "petsc")


class Distributed(Pencil):
    """Solves with a KSP: GAMG under CG or GMRES, unless the options database says otherwise.

    Args:
        like: A square matrix that is shared out as the others are.
    """

    complex_shifts, setup_cost, is_exact = False, 5, False
    places: tuple[int, ...]

    def __init__(self, like: PETSc.Mat) -> None:
        self._comm = like.comm.tompi4py()
        self._x, self._y = like.createVecs()
        self._in_use: list[PETSc.Object] = []

    @property
    def solver_name(self) -> str:
        return "PETSc"

    def total(self, part: Array) -> Array:
        result = np.empty(part.shape, part.dtype)
        self._comm.Allreduce(np.ascontiguousarray(part), result)
        return result

    def agree(self, value: Value) -> Value:
        return self._comm.bcast(value)

    def everywhere(self, holds: Array) -> bool:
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

    def is_symmetric(self, matrix: PETSc.Mat) -> bool:
        x = self.random_vector()[: self._x.local_size]
        y = self.apply(matrix.mult, x)
        gap = y - self.apply(matrix.multTranspose, x)
        return bool(self.inner(gap, gap) <= 1e-24 * self.inner(y, y))

    def solve_with(
        self,
        terms: Sequence[tuple[complex, PETSc.Mat | None]],
        is_symmetric: bool,
        shift: complex,
        tolerance: float,
    ) -> Solve:
        """With the sum of these multiples. None is the identity, and the first sets the blocks."""
        # One matrix and one KSP serve all shifts, so that multigrid keeps its coarsening.
        if not self._in_use:
            first = terms[0][1]
            assert first is not None
            matrix = first.copy()
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            for _, term in terms[1:]:
                _add(matrix, 1.0, term, PETSc.Mat.Structure.DIFFERENT)
            if (rigid := first.getNearNullSpace()).handle:
                matrix.setNearNullSpace(rigid)
            self._in_use = [new_solver(matrix, "gamg", is_symmetric), matrix]
        ksp, matrix = self._in_use
        matrix.zeroEntries()
        for factor, term in terms:
            _add(matrix, factor, term, PETSc.Mat.Structure.SUBSET)
        ksp.setOperators(matrix)
        if not PETSc.Options().hasName("ksp_rtol"):
            ksp.setTolerances(rtol=tolerance)
        diagonal = abs(matrix.getDiagonal().array)[:, None]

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

    def release(self) -> None:
        """PETSc frees parallel objects only when all processes ask it to."""
        while self._in_use:
            self._in_use.pop().destroy()


def _add(matrix: PETSc.Mat, factor: complex, term: PETSc.Mat | None, structure: int) -> None:
    if term is None:
        matrix.shift(factor)
    else:
        matrix.axpy(factor, term, structure)


def new_solver(
    matrix: PETSc.Mat, preconditioner: str, symmetric: bool, prefix: str = ""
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


class Product:
    """A ``Coefficient``."""

    def __init__(
        self,
        pencil: Distributed,
        matrix: PETSc.Mat | None,
        factor: float = 1,
        transposed: bool = False,
    ) -> None:
        self._pencil, self._matrix, self._factor, self._transposed = (
            pencil,
            matrix,
            factor,
            transposed,
        )

    def __matmul__(self, X: Array) -> Array:
        if self._matrix is None:
            return self._factor * X
        operation = self._matrix.multTranspose if self._transposed else self._matrix.mult
        return self._factor * self._pencil.apply(operation, X)

    @property
    def T(self) -> Product:
        return Product(self._pencil, self._matrix, self._factor, not self._transposed)


class Forms:
    """The symmetric parts of the matrices Mᵢ, acting as one 3-D array.

    Each is given by its diagonal blocks, where None is zero.
    """

    def __init__(self, pencil: Distributed, forms: list[list[PETSc.Mat | None]]) -> None:
        def operations(M: PETSc.Mat | None) -> list[Callable[..., None]]:
            return [] if M is None else [M.mult, M.multTranspose][: 2 - pencil.is_symmetric(M)]

        self._pencil, self._operations = pencil, [list(map(operations, form)) for form in forms]

    def __len__(self) -> int:
        return len(self._operations)

    def __matmul__(self, X: Array) -> Array:
        products = np.zeros((len(self), *X.shape))
        for product, blocks in zip(products, self._operations):
            for part, x, block in zip(
                np.split(product, len(blocks)), np.split(X, len(blocks)), blocks
            ):
                for operation in block:
                    part += self._pencil.apply(operation, x) / len(block)
        return products
