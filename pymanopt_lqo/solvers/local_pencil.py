"""A large model held in SciPy or NumPy matrices, on one process."""

from functools import cached_property, partial

import numpy as np

from .._common import Array, Matrix
from .._matrices import is_positive_definite, is_symmetric, row_sizes
from .._threads import one_thread, users_threads
from .definiteness import (
    converges_with_positive_curvature,
    is_plainly_damped,
    is_plainly_definite,
    is_semidefinite,
    is_surely_definite,
)
from .dynamics import Dynamics, Forms
from .factorizations import LU, ShiftedSolver, Solve, direct_solver, shifted
from .multigrid import MultigridSolver
from .ordering import Ordering
from .pencil import Pencil, check_residual
from .polynomial import Blend, Identity, Polynomial
from .products import Careful, times
from .refinement import Refined
from .structure import whole_solve


class LocalPencil(Pencil):
    """Our own solvers get a structure's half-size matrix. A user's always gets pE − A."""

    def __init__(
        self,
        dynamics: Dynamics,
        B: Array,
        C: Array,
        M: Forms,
        solver: ShiftedSolver = direct_solver,
    ) -> None:
        self._dynamics, self._solver, self._rounding = dynamics, solver, 0.0
        self.size, self.B, self.C_transposed, self.M = len(B), B, C.T, M
        self.A_diagonal = dynamics.A.diagonal()
        self.complex_shifts = getattr(solver, "complex_shifts", True)
        self.setup_cost = getattr(solver, "setup_cost", 40)
        self.is_exact = solver is direct_solver
        self._is_ours = self.is_exact or isinstance(solver, MultigridSolver)
        self._library = ""

    @property
    def solver_name(self) -> str:
        if isinstance(self._solver, MultigridSolver):
            return self._solver.name
        return f"direct ({self._library})" if self.is_exact else "your own"

    @cached_property
    def has_symmetric_mass(self) -> bool:
        E = self._dynamics.E
        if E is not None and self._dynamics.is_singular:
            return is_symmetric(E) and is_semidefinite(E, may_factorize=False)
        return E is None or (is_symmetric(E) and self.seems_definite(E.diagonal()))

    @cached_property
    def is_self_adjoint(self) -> bool:
        return self.has_symmetric_mass and is_symmetric(self._dynamics.A)

    @cached_property
    def masses(self) -> Array:
        if (E := self._dynamics.E) is None:
            return np.ones(self.size)
        # Otherwise its diagonal may be tiny beside its rows.
        return E.diagonal() if self.has_symmetric_mass else np.copysign(row_sizes(E), E.diagonal())

    def times_A(self, X: Array) -> Array:
        return times(self._dynamics.A, X)

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        return self._dynamics.times_E(X, transposed)

    def factorize(self, shift: complex, tolerance: float) -> Solve:
        dynamics, structure = self._dynamics, self._dynamics.structure
        if structure and self._is_ours:
            half = self._factorize_half(shift, tolerance)
            solve = whole_solve(half, structure.mass, structure.damping, shift)
        else:
            solve = self._prepared(shifted(dynamics.A, dynamics.E, shift), shift, tolerance)
        return Refined(solve, dynamics, shift, self._note_rounding) if self.is_exact else solve

    def _note_rounding(self, error: float) -> None:
        self._rounding = max(self._rounding, error)

    @property
    def rounding(self) -> float:
        return self._rounding

    @cached_property
    def _ordering(self) -> Ordering:
        structure = self._dynamics.structure
        return Ordering(structure.mass if structure else None, self.B.shape[1])

    def _factors(self, matrix: Matrix) -> LU:
        factors = LU(matrix, self._ordering)
        self._library = factors.library
        return factors

    def _prepared(self, matrix: Matrix, shift: complex, tolerance: float) -> Solve:
        if self.is_exact:
            return self._factors(matrix).solve
        threads = one_thread if self._is_ours else users_threads
        with threads():
            solve = self._solver(matrix, tolerance)
        magnitudes = abs(matrix)

        def checked_solve(rhs: Array) -> Array:
            with threads():
                X = np.asarray(solve(rhs.astype(matrix.dtype))).reshape(rhs.shape)
            check_residual(self, matrix @ X - rhs, rhs, magnitudes @ abs(X), shift, tolerance)
            return X

        return checked_solve

    @cached_property
    def polynomial(self) -> Polynomial:
        structure, (top, load) = self._dynamics.structure, np.array_split(self.B, 2)
        if structure is None or top.any():
            return self.first_order
        K, damping, mass = map(Careful, (structure.stiffness, structure.damping, structure.mass))
        fit = structure.rayleigh
        diagonals = structure.stiffness.diagonal(), structure.mass.diagonal()
        return Polynomial(
            (K, Blend(damping, (fit.beta, 0, fit.alpha)) if fit.is_all else damping, mass),
            partial(times, structure.mass),
            load,
            diagonals,
            structure.symmetric,
            self._factorize_half,
        )

    @cached_property
    def first_order(self) -> Polynomial:
        A, E = self._dynamics.A, self._dynamics.E
        mass = Identity() if E is None else Careful(E)
        symmetric = is_symmetric(A), E is None or is_symmetric(E)
        diagonals = row_sizes(A), self.masses
        return Polynomial(
            (Careful(-A), mass), self.times_E, self.B, diagonals, symmetric, self.factorize
        )

    def _factorize_half(self, shift: complex, tolerance: float) -> Solve:
        assert self._dynamics.structure is not None
        if self._is_ours:
            return self._prepared(self._dynamics.structure.at(shift), shift, tolerance)
        solve = self.factorize(shift, tolerance)
        return lambda rhs: solve(np.vstack([0 * rhs, rhs]))[: len(rhs)]

    def dissipative_start(self, tolerance: float) -> tuple[float, Solve] | None:
        """Only a factorization is a proof. With other solvers we go by the projections."""
        structure = self._dynamics.structure
        if structure is None or self.polynomial.degree == 1:
            return None
        if not structure.dissipates(may_factorize=self.is_exact):
            return None
        try:
            if not self.is_exact:
                return 0.0, self._factorize_half(0.0, tolerance)
            factors = self._factors(structure.stiffness)
        except np.linalg.LinAlgError:
            return None
        return (0.0, factors.solve) if factors.is_definite() else None

    def weigh(self, X: Array) -> Array:
        """For a structure, SE is its energy: only then do projections keep the damping."""
        structure = self._dynamics.structure
        if (
            structure is None
            or not structure.symmetric[2]
            or structure.stiffness.diagonal().min() <= 0
        ):
            return super().weigh(X)
        q, v = np.split(X, 2)
        return np.vstack([(structure.stiffness @ q + structure.stiffness.T @ q) / 2, v])

    def is_free(self) -> bool:
        structure = self._dynamics.structure
        if not (self.is_exact and structure and structure.dissipates(may_factorize=False)):
            return False
        return self.polynomial.degree == 2 and structure.rigid[0].size > 0

    def is_plainly_stable(self) -> bool:
        A, E = self._dynamics.A, self._dynamics.E
        if structure := self._dynamics.structure:
            is_damped = self.is_exact and structure.damping.diagonal().min() > 0
            return (
                is_damped
                and structure.dissipates(True)
                and is_positive_definite(structure.stiffness)
            )
        if self._dynamics.is_singular and E is not None:
            return self.has_symmetric_mass and is_plainly_damped(A, E.diagonal() > 0)
        return self.is_dissipative

    @cached_property
    def is_dissipative(self) -> bool:
        dynamics = self._dynamics
        if dynamics.structure or dynamics.is_singular or not self.has_symmetric_mass:
            return False
        A, E = -dynamics.A, dynamics.E
        if not (E is None or is_plainly_definite(E) or converges_with_positive_curvature(E)):
            return False
        # One more factorization is cheaper than the search for unstable poles, and a proof.
        return is_plainly_definite(A) or (self.is_exact and is_surely_definite(A + A.T))
