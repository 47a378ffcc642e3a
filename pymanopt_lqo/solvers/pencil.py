"""All that a surrogate asks of a large model."""

import abc
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._common import Array
from .._matrices import combination
from .arnoldi import ritz_values
from .dynamics import Forms
from .factorizations import Solve
from .polynomial import Polynomial

Value = TypeVar("Value")

# OpenBLAS multiplies without copies up to so many terms. Pieces with fewer rows do not pay.
_SMALL_PRODUCT, _LEAST_ROWS = 900_000, 700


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
        complex_shifts: Whether ``factorize`` takes complex shifts.
        setup_cost: The time of ``factorize``, in single-column solves.
        is_exact: Whether the solves are as good as rounding allows, whatever the tolerance.
    """

    size: int
    B: Array
    C_transposed: Array
    M: Forms
    A_diagonal: Array
    complex_shifts: bool
    setup_cost: float
    is_exact: bool

    @cached_property
    def has_symmetric_mass(self) -> bool:
        """Whether E is symmetric and seems positive definite."""
        raise NotImplementedError

    @cached_property
    def is_self_adjoint(self) -> bool:
        """Whether A is symmetric too, so that the poles of all projections are real."""
        return False

    @cached_property
    def masses(self) -> Array:
        """The owned entries of a diagonal matrix of E's size."""
        raise NotImplementedError

    @abc.abstractmethod
    def times_A(self, X: Array) -> Array: ...

    @abc.abstractmethod
    def times_E(self, X: Array, transposed: bool = False) -> Array: ...

    @abc.abstractmethod
    def factorize(self, shift: complex, tolerance: float) -> Solve:
        """A function that solves with pE − A, to this relative residual or with an error."""

    @cached_property
    def polynomial(self) -> Polynomial:
        """The model in the form to project: that of a structure if it is one."""
        raise NotImplementedError

    @cached_property
    def first_order(self) -> Polynomial:
        """The same, with (−A, E) even for a structure."""
        return self.polynomial

    @property
    @abc.abstractmethod
    def solver_name(self) -> str:
        """What made the latest factorization."""

    @property
    def rounding(self) -> float:
        """The largest relative error that rounding is known to have left in a solve."""
        return 0.0

    def dissipative_start(self, tolerance: float) -> tuple[float, Solve] | None:
        """For a structure whose energy is positive and cannot grow: a low shift, and its solves."""
        return None

    def is_free(self) -> bool:
        """Whether it is known to be a structure with rigid-body modes."""
        return False

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether it is shown that A + A' < 0, and that E is symmetric and definite."""
        return False

    def is_plainly_stable(self) -> bool:
        """Whether a cheap sufficient test shows stability."""
        return self.is_dissipative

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
        """X'Y, where Y may be a stack."""
        # BLAS is up to twice as fast with the wider one second, and again in small pieces.
        if not 1 < Y.shape[-1] < X.shape[1]:
            return self.total(X.T @ Y)
        if Y.shape[1:] == (2,) and Y.flags.f_contiguous:
            return self.total(np.ascontiguousarray(combination(X.T, Y)))
        rows = _SMALL_PRODUCT // max(X.shape[1] * Y.shape[-1], 1)
        rows = rows if rows >= _LEAST_ROWS else len(X) + 1
        pieces = (slice(start, start + rows) for start in range(0, len(X) + 1, rows))
        product = sum(Y[..., piece, :].swapaxes(-1, -2) @ X[piece] for piece in pieces)
        return self.total(np.ascontiguousarray(np.swapaxes(product, -1, -2)))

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

    def as_state(self, R: Array) -> Array:
        """A state that is much like the very start of the response to the load R."""
        return R

    def times_lumped(self, X: Array) -> Array:
        return self.over_masses(self.times_A(X))

    def weigh(self, X: Array) -> Array:
        """SX, for an S that makes SE symmetric and positive."""
        return X if self.has_symmetric_mass else self.times_E(X, transposed=True)


def meets_tolerance(missed: Array, wanted: Array, terms: Array, tolerance: float) -> bool:
    """From the lengths of residuals, right-hand sides, and the terms that rounding acts on."""
    return bool(np.all(missed <= 10 * tolerance * wanted + 1e-14 * terms))


def check_residual(
    pencil: Pencil, residual: Array, rhs: Array, terms: Array, shift: complex, tolerance: float
) -> None:
    """Raise unless a solve met its tolerance, or the rounding error of ``terms`` = |pE − A||X|."""
    missed, wanted, size = (
        np.sqrt(pencil.total((abs(X) ** 2).sum(axis=0))) for X in (residual, rhs, terms)
    )
    if not meets_tolerance(missed, wanted, size, tolerance):
        worst = (missed / np.maximum(wanted, 1e-300)).max()
        is_static = shift == 0 and pencil.polynomial.degree == 2
        advice = (
            "if the structure is free, support it or give a Band that leaves out 0; else choose "
            "another solver"
            if is_static
            else "choose another solver, and check that the system is stable"
        )
        raise SolveError(
            f"the shifted solve at p = {shift:.4g} did not converge: relative residual "
            f"{worst:.1e}, where {tolerance:.1e} is needed; {advice}"
        )
