"""A structure in PETSc matrices. A process's rows of the state are its q, and then its q'."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._common import Array
from ..solvers.factorizations import Solve
from ..solvers.polynomial import Polynomial
from ..solvers.structure import whole_solve
from .distributed import Distributed, Forms, PETSc, Product


class PetscStructure(Distributed):
    """Only stiffness + p damping + p² mass is solved with, which is definite for real shifts.

    Args:
        matrices: The stiffness, the damping and the mass.
        load, C_transposed: The owned rows, for q.
        forms: For each output, its matrices on q and on q'.
    """

    def __init__(
        self,
        matrices: list[PETSc.Mat],
        load: Array,
        C_transposed: Array,
        forms: list[list[PETSc.Mat | None]],
    ) -> None:
        super().__init__(matrices[0])
        self._matrices, self._load = matrices, load
        self._K, self._damping, self._mass = (Product(self, matrix) for matrix in matrices)
        self._diagonals = [matrix.getDiagonal().array.copy() for matrix in matrices]
        self.size, self.B = 2 * matrices[0].size[0], np.vstack([0 * load, load])
        self.C_transposed = np.vstack([C_transposed, 0 * C_transposed])
        self.A_diagonal = np.append(np.zeros(len(load)), -self._diagonals[1])
        self.masses = np.append(np.ones(len(load)), self._diagonals[2])
        self.places = tuple(i for i, form in enumerate(forms) if any(x is not None for x in form))
        self.M = Forms(self, [forms[i] for i in self.places])
        self._symmetric = tuple(map(self.is_symmetric, matrices))
        for name, i in (("stiffness", 0), ("mass", 2)):
            if not (self._symmetric[i] and self.everywhere(self._diagonals[i] > 0)):
                raise ValueError(f"the {name} must be symmetric, with a positive diagonal")
        self.has_symmetric_mass = True

    def times_A(self, X: Array) -> Array:
        q, v = np.split(X, 2)
        return np.vstack([v, -(self._K @ q) - self._damping @ v])

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        q, v = np.split(X, 2)
        return np.vstack([q, self._mass @ v])

    def _factorize_half(self, shift: complex, tolerance: float) -> Solve:
        terms = [(shift**j, matrix) for j, matrix in enumerate(self._matrices)]
        return self.solve_with(terms, all(self._symmetric), shift, tolerance)

    def factorize(self, shift: complex, tolerance: float) -> Solve:
        return whole_solve(self._factorize_half(shift, tolerance), self._mass, self._damping, shift)

    @cached_property
    def polynomial(self) -> Polynomial:
        return Polynomial(
            (self._K, self._damping, self._mass),
            self._mass.__matmul__,
            self._load,
            (self._diagonals[0], self._diagonals[2]),
            self._symmetric,
            self._factorize_half,
        )

    def dissipative_start(self, tolerance: float) -> tuple[float, Solve] | None:
        """Without a factorization there is no proof, so we go by the projections."""
        return 0.0, self._factorize_half(0.0, tolerance)
