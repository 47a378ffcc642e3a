"""The one way to a factorization of a large model's matrices."""

import abc
import contextlib
from typing import Protocol

import numpy as np

from ..._common import Array, Matrix
from ..._threads import users_threads
from .definiteness import is_surely_definite
from .factorizations import LU, Solve
from .fill import check_fits
from .matrix import Sum, assembled
from .multigrid import MultigridSolver
from .ordering import Ordering
from .processes import Processes


class SolveError(RuntimeError):
    """A solve missed its tolerance."""


class ShiftedSolver(Protocol):
    """Prepares to solve with ``matrix``, and returns ``solve(rhs)`` for n × k arrays.

    The matrix is pE − A, or a structure's p² mass + p damping + stiffness. Each column's residual
    must be at most ``tolerance`` times its right-hand side. A solver may have the attributes
    ``complex_shifts`` (default True) and ``setup_cost``, the time of one call in single-column
    solves (default 40). They guide the choice of shifts.
    """

    def __call__(self, matrix: Matrix, tolerance: float) -> Solve: ...


class Solver(abc.ABC):
    """It serves one model, and keeps what that model's factorizations have in common.

    Attributes:
        name: What made the latest one; a direct solver has none before the first.
        factorizations: How many it has made.
        complex_shifts: Whether the matrix may be complex.
        setup_cost: The time of one, in single-column solves.
        is_exact: Whether the solves are as good as rounding allows, whatever the tolerance.
        rounding: The largest relative error that rounding is known to have left in a solve.
    """

    name, factorizations, rounding = "", 0, 0.0
    complex_shifts, setup_cost, is_exact = True, 40.0, False

    @abc.abstractmethod
    def factorize(self, terms: Sum, tolerance: float) -> Solve:
        """A function that solves with the sum, to this relative residual or with an error."""

    def proves_definite(self, symmetric: Matrix) -> bool:
        return False

    def release(self) -> None:  # noqa: B027
        """Free the latest factorization, where dropping its function does not."""


class DirectSolver(Solver):
    """Factorizations by LAPACK, rslab or SuperLU.

    Args:
        columns: How many right-hand sides a solve will usually have.
        predicted_bytes: The size of real factors. Those that will not fit are not tried.
    """

    is_exact = True

    def __init__(self, columns: int, predicted_bytes: float = 0) -> None:
        self._ordering, self._bytes = Ordering(columns), predicted_bytes

    def factorize(self, terms: Sum, tolerance: float = 0) -> LU:
        return self.factors(assembled(terms))

    def proves_definite(self, symmetric: Matrix) -> bool:
        return is_surely_definite(symmetric, self.factors)

    def factors(self, matrix: Matrix) -> LU:
        check_fits(matrix.shape[0], self._bytes * (2 if np.iscomplexobj(matrix) else 1))
        self.factorizations += 1
        factors = LU(matrix, self._ordering)
        self.name = f"direct ({factors.library})"
        return factors


class CheckedSolver(Solver):
    """A user's ``ShiftedSolver``, or multigrid. Every solve is checked.

    ``fallback`` takes over for good, once a solve has missed its tolerance.
    """

    def __init__(self, function: ShiftedSolver, fallback: DirectSolver | None = None) -> None:
        self._function, self._fallback = function, fallback
        self.name = "amg" if isinstance(function, MultigridSolver) else "your own"
        self.complex_shifts = getattr(function, "complex_shifts", True)
        self.setup_cost = getattr(function, "setup_cost", 40)

    def factorize(self, terms: Sum, tolerance: float) -> Solve:
        self.factorizations += 1
        matrix, fallback = assembled(terms), self._fallback
        if fallback and fallback.name:
            return fallback.factors(matrix)
        threads = contextlib.nullcontext if self.name == "amg" else users_threads
        with threads():
            solve = self._function(matrix, tolerance)
        magnitudes = abs(matrix)

        def checked_solve(rhs: Array) -> Array:
            nonlocal solve
            with threads():
                X = np.asarray(solve(rhs.astype(matrix.dtype))).reshape(rhs.shape)
            try:
                check_residual(Processes(), matrix @ X - rhs, rhs, magnitudes @ abs(X), tolerance)
            except SolveError:
                if not fallback or fallback.name:
                    raise
                solve, self.name = fallback.factors(matrix), fallback.name
                return solve(rhs)
            return X

        return checked_solve


def check_residual(
    processes: Processes, residual: Array, rhs: Array, terms: Array, tolerance: float
) -> None:
    """Raise unless a solve met its tolerance, or the rounding error of ``terms`` = |matrix||X|."""
    missed, wanted, size = (
        np.sqrt(processes.total((abs(X) ** 2).sum(axis=0))) for X in (residual, rhs, terms)
    )
    if not np.all(missed <= 10 * tolerance * wanted + 1e-14 * size):
        raise SolveError(
            "a shifted solve did not converge: relative residual "
            f"{(missed / np.maximum(wanted, 1e-300)).max():.1e}, where {tolerance:.1e} is needed; "
            "choose another solver, and check that the system is stable; if a structure is free, "
            "support it or give a Band that leaves out 0"
        )
