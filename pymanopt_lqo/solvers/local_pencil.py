"""All that the expansion asks of a large model, and the version for one process."""

import abc
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse

from .._common import Array, Matrix
from .._matrices import is_symmetric
from .._threads import one_thread, users_threads
from .arnoldi import ritz_values
from .dynamics import Dynamics, Forms
from .factorizations import ShiftedSolver, Solve, direct_solver, shifted
from .multigrid import MultigridSolver
from .structure import is_plainly_definite, second_order_parts

Value = TypeVar("Value")


class SolveError(RuntimeError):
    """A shifted solve missed its tolerance."""


class Pencil(abc.ABC):
    """A large model (A, E, B, C, M), seen through products, solves and inner products.

    Tall arrays are NumPy arrays of the rows that this process owns. Everything else is small
    and the same on every process.

    Attributes:
        size: The number of states on all processes together.
        B, C_transposed: The owned rows of B and C'.
        M: Gives the stack of products Mᵢ X as ``M @ X``.
        A_diagonal: The owned diagonal entries.
        masses: The owned entries of a diagonal matrix of E's size.
        has_symmetric_mass: Whether E is symmetric and seems positive definite.
        complex_shifts: Whether ``factorize`` takes complex shifts.
        setup_cost: The time of ``factorize``, in single-column solves.
        is_exact: Whether the solves are as good as rounding allows, whatever the tolerance.
    """

    size: int
    B: Array
    C_transposed: Array
    M: Forms
    masses: Array
    A_diagonal: Array
    has_symmetric_mass: bool
    complex_shifts: bool
    setup_cost: float
    is_exact: bool

    @abc.abstractmethod
    def times_A(self, X: Array) -> Array: ...

    @abc.abstractmethod
    def times_E(self, X: Array, transposed: bool = False) -> Array: ...

    @abc.abstractmethod
    def factorize(self, shift: complex, tolerance: float) -> Solve:
        """A function that solves with pE − A, to this relative residual or with an error."""

    @abc.abstractmethod
    def is_plainly_stable(self) -> bool:
        """Whether a cheap sufficient test shows stability."""

    def release(self) -> None:  # noqa: B027
        """Free the last factorization, where dropping its function does not."""

    def total(self, part: Array) -> Array:
        """The sum over all processes."""
        return part

    def agree(self, value: Value) -> Value:
        """The first process's value, so that rounding cannot send them different ways."""
        return value

    def random_vector(self) -> Array:
        return np.random.default_rng(0).standard_normal((len(self.B), 1))

    def inner(self, X: Array, Y: Array) -> Array:
        return self.total(X.T @ Y)

    def over_masses(self, X: Array) -> Array:
        """A rough E⁻¹X."""
        return X / np.where(self.masses == 0, np.inf, self.masses)[:, None]

    def seems_definite(self, diagonal: Array) -> bool:
        """Whether Lanczos finds no negative eigenvalue of a symmetric E with this diagonal."""
        if self.total(np.array([(diagonal <= 0).sum()], float)).item():
            return False
        scales = diagonal[:, None] ** -0.5
        values, _ = ritz_values(
            lambda v: scales * self.times_E(scales * v), self.random_vector(), 12, self.inner
        )
        return self.agree(bool(values.real.min() > 0))

    def times_lumped(self, X: Array) -> Array:
        return self.over_masses(self.times_A(X))

    def weigh(self, X: Array) -> Array:
        """SX, for an S that makes SE symmetric and positive."""
        return X if self.has_symmetric_mass else self.times_E(X, transposed=True)


class LocalPencil(Pencil):
    """A model held in SciPy or NumPy matrices."""

    def __init__(
        self,
        dynamics: Dynamics,
        B: Array,
        C: Array,
        M: Forms,
        solver: ShiftedSolver = direct_solver,
    ) -> None:
        A, E = dynamics.A, dynamics.E
        self._dynamics, self._solver = dynamics, solver
        self.size, self.B, self.C_transposed, self.M = len(B), B, C.T, M
        self.A_diagonal = A.diagonal()
        self.masses = np.ones(len(B)) if E is None else E.diagonal()
        self.has_symmetric_mass = E is None or (
            is_symmetric(E) and self.seems_definite(self.masses)
        )
        if E is not None and not self.has_symmetric_mass:
            # Its diagonal may be tiny beside its rows.
            self.masses = np.copysign(
                scipy.sparse.csr_array(abs(E)).max(axis=1).toarray().ravel(), self.masses
            )
        self.complex_shifts = getattr(solver, "complex_shifts", True)
        self.setup_cost = getattr(solver, "setup_cost", 40)
        self.is_exact = solver is direct_solver
        self._solver_threads = one_thread if isinstance(solver, MultigridSolver) else users_threads

    @cached_property
    def _parts(self) -> tuple[Matrix, Matrix, Matrix] | None:
        return second_order_parts(self._dynamics.A, self._dynamics.E)

    def times_A(self, X: Array) -> Array:
        return self._dynamics.A @ X

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        return self._dynamics.times_E(X, transposed)

    def factorize(self, shift: complex, tolerance: float) -> Solve:
        matrix = shifted(self._dynamics.A, self._dynamics.E, shift)
        if self.is_exact:
            return self._solver(matrix, tolerance)
        with self._solver_threads():
            solve = self._solver(matrix, tolerance)
        magnitudes = abs(matrix)

        def checked_solve(rhs: Array) -> Array:
            with self._solver_threads():
                X = np.asarray(solve(rhs.astype(matrix.dtype))).reshape(rhs.shape)
            check_residual(self, matrix @ X - rhs, rhs, magnitudes @ abs(X), shift, tolerance)
            return X

        return checked_solve

    def weigh(self, X: Array) -> Array:
        """For a structure, SE is its energy: only then do projections keep the damping."""
        if self._parts is None:
            return super().weigh(X)
        half = len(X) // 2
        return np.vstack([self._parts[2] @ X[:half], X[half:]])

    def is_plainly_stable(self) -> bool:
        A, E = self._dynamics.A, self._dynamics.E
        if self._parts is not None:
            return all(map(is_plainly_definite, self._parts))
        is_mass = E is None or (self.has_symmetric_mass and is_plainly_definite(E))
        return is_mass and is_plainly_definite(-A)


def check_residual(
    pencil: Pencil, residual: Array, rhs: Array, terms: Array, shift: complex, tolerance: float
) -> None:
    """Raise unless a solve met its tolerance, or the rounding error of ``terms`` = |pE − A||X|."""
    missed, wanted, size = (
        np.sqrt(pencil.total((abs(X) ** 2).sum(axis=0))) for X in (residual, rhs, terms)
    )
    if not np.all(missed <= 10 * tolerance * wanted + 1e-14 * size):
        worst = (missed / np.maximum(wanted, 1e-300)).max()
        raise SolveError(
            f"the shifted solve at p = {shift:.4g} did not converge: relative residual "
            f"{worst:.1e}, where {tolerance:.1e} is needed; choose another solver, and check "
            "that the system is stable"
        )
