"""A pencil that acts as another, except where a subclass says otherwise."""

from functools import cached_property

from .._common import Array
from .factorizations import Solve
from .pencil import Pencil
from .polynomial import Polynomial


class Wrapped(Pencil):
    """For one process."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self.size, self.A_diagonal = pencil, pencil.size, pencil.A_diagonal
        self.B, self.C_transposed, self.M = pencil.B, pencil.C_transposed, pencil.M
        self.complex_shifts, self.setup_cost = pencil.complex_shifts, pencil.setup_cost
        self.is_exact = pencil.is_exact

    @property
    def solver_name(self) -> str:
        return self.pencil.solver_name

    @property
    def rounding(self) -> float:
        return self.pencil.rounding

    @cached_property
    def masses(self) -> Array:
        return self.pencil.masses

    @cached_property
    def polynomial(self) -> Polynomial:
        return self.pencil.polynomial

    def times_A(self, X: Array) -> Array:
        return self.pencil.times_A(X)

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        return self.pencil.times_E(X, transposed)

    def factorize(self, shift: complex, tolerance: float) -> Solve:
        return self.pencil.factorize(shift, tolerance)

    def dissipative_start(self, tolerance: float) -> tuple[float, Solve] | None:
        return self.pencil.dissipative_start(tolerance)

    def is_plainly_stable(self) -> bool:
        return self.pencil.is_plainly_stable()

    def release(self) -> None:
        self.pencil.release()

    def over_masses(self, X: Array) -> Array:
        return self.pencil.over_masses(X)

    def as_state(self, R: Array) -> Array:
        return self.pencil.as_state(R)

    def times_lumped(self, X: Array) -> Array:
        return self.pencil.times_lumped(X)

    def weigh(self, X: Array) -> Array:
        return self.pencil.weigh(X)
