"""The operator E⁻¹A, without forming it."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._common import Array, Matrix, Operator
from .._matrices import dense, working_form
from .factorizations import LU, Solve
from .products import Careful, times
from .structure import Structure


class Dynamics:
    """Products with E⁻¹A and its transpose, where E = None is the identity."""

    def __init__(self, A: Matrix, E: Matrix | None, is_singular: bool = False) -> None:
        self.is_singular = is_singular
        self._kept: dict[float, Solve] = {}
        self.A, self.E = working_form(A), None if E is None else working_form(E)
        self.is_sparse = scipy.sparse.issparse(self.A)

    def __reduce__(self) -> tuple[object, ...]:
        return Dynamics, (self.A, self.E, self.is_singular)  # SuperLU's factors cannot be pickled

    @cached_property
    def _mass_factors(self) -> LU:
        assert self.E is not None
        if self.is_singular:
            raise ValueError("this needs the inverse of E, which is singular")
        return LU(self.E)

    @cached_property
    def structure(self) -> Structure | None:
        return Structure.of(self.A, self.E)

    def kept_solve(self, shift: float, factorize: Callable[[float], Solve]) -> Solve:
        """The one factorization that outlives a change of shift, until it is released."""
        kept = self._kept
        if shift not in kept:
            self._kept = kept = {shift: factorize(shift)}
        return kept[shift]

    def release(self) -> None:
        self._kept = {}

    def solve_E(self, X: Array, transposed: bool = False) -> Array:
        return X if self.E is None else self._mass_factors.solve(X, transposed)

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        return X if self.E is None else times(self.E.T if transposed else self.E, X)

    def apply(self, X: Array, transposed: bool = False) -> Array:
        if transposed:
            return self.A.T @ self.solve_E(X, transposed=True)
        return self.solve_E(self.A @ X)

    def to_dense(self) -> Array:
        return self.solve_E(dense(self.A))


class Forms(Protocol):
    """Symmetric matrices Mᵢ that act as one 3-D array: (M @ X)[i] = Mᵢ X. It may be empty."""

    def __len__(self) -> int: ...

    def __matmul__(self, X: Array, /) -> Array: ...


class QuadraticForms:
    """``Forms`` from separate matrices."""

    def __init__(self, matrices: tuple[Operator | Careful, ...]) -> None:
        self.matrices = tuple(
            M if isinstance(M, LinearOperator | Careful) else working_form(M) for M in matrices
        )

    def __len__(self) -> int:
        return len(self.matrices)

    def __matmul__(self, X: Array) -> Array:
        if len(self) == 1:  # spares a copy
            return np.asarray(self.matrices[0] @ X, float)[None]
        products = np.empty((len(self), *X.shape))
        for product, matrix in zip(products, self.matrices):
            product[...] = matrix @ X
        return products

    def careful(self) -> "QuadraticForms":
        """The same, for the few products that a surrogate or a normal form rests on."""
        return QuadraticForms(
            tuple(
                M if isinstance(M, LinearOperator | Careful) else Careful(M) for M in self.matrices
            )
        )
