"""A large square matrix, as models and solvers see it."""

from __future__ import annotations

import abc
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from ..._common import Array, Matrix
from ..._matrices import is_symmetric, row_sizes
from .definiteness import converges_with_positive_curvature, is_plainly_definite
from .products import split_product

# Shows a symmetric matrix to be positive definite by a factorization, where one can be had.
Proof = Callable[[Matrix], bool]

# Terms this much larger than their sum call for splitting, which costs three products.
_CANCELLATION = 1e7


class LargeMatrix(abc.ABC):
    """It acts on the rows that this process owns.

    Attributes:
        diagonal: Those rows' entries on it.
        row_sizes: Their largest entries.
    """

    diagonal: Array
    row_sizes: Array
    is_symmetric: bool

    @abc.abstractmethod
    def __matmul__(self, X: Array) -> Array: ...

    @abc.abstractmethod
    def transposed(self) -> LargeMatrix: ...

    def accurate_product(self, X: Array) -> Array:
        """One that survives cancellation, where that can be had."""
        return self @ X

    def is_definite(self, sign: int, proof: Proof) -> bool:
        """Whether the symmetric part is shown to be definite, with this sign."""
        return False


class Identity(LargeMatrix):
    def __init__(self, rows: int) -> None:
        self.diagonal = self.row_sizes = np.ones(rows)
        self.is_symmetric = True

    def __matmul__(self, X: Array) -> Array:
        return X

    def transposed(self) -> Identity:
        return self

    def is_definite(self, sign: int, proof: Proof) -> bool:
        return sign > 0


class LocalMatrix(LargeMatrix):
    """A matrix that one process holds in NumPy or SciPy."""

    def __init__(self, entries: Matrix) -> None:
        self.entries, self.diagonal = entries, entries.diagonal()

    @cached_property
    def row_sizes(self) -> Array:  # type: ignore[override]
        return row_sizes(self.entries)

    @cached_property
    def is_symmetric(self) -> bool:  # type: ignore[override]
        return is_symmetric(self.entries)

    def __matmul__(self, X: Array) -> Array:
        return self.entries @ X

    def transposed(self) -> LocalMatrix:
        return LocalMatrix(self.entries.T)

    def accurate_product(self, X: Array) -> Array:
        """The first and the last column show whether the product must be split."""
        product = self.entries @ X
        if any(self._cancels(X[:, j], product[:, j]) for j in {0, X.shape[1] - 1}):
            return split_product(self.entries, X)
        return product

    def _cancels(self, x: Array, product: Array) -> bool:
        """Weighing by x makes the test one of energies, whatever the units of the rows."""
        x = abs(x)
        terms = abs(self.diagonal) * x if self.diagonal.all() else abs(self.entries) @ x
        return bool(x @ terms > _CANCELLATION * (x @ abs(product)))

    def is_definite(self, sign: int, proof: Proof) -> bool:
        matrix = sign * self.entries
        if is_plainly_definite(matrix):
            return True
        if sign > 0:  # a mass, which needs no factorization
            return self.is_symmetric and converges_with_positive_curvature(matrix)
        # One more factorization is cheaper than the search for unstable poles, and a proof.
        return proof(matrix + matrix.T)


Sum = list[tuple[complex, LargeMatrix]]


class Combination(LargeMatrix):
    """A sum of real multiples of matrices, which is never assembled."""

    def __init__(self, terms: list[tuple[float, LargeMatrix]]) -> None:
        self._terms = terms
        self.diagonal = np.sum([factor * matrix.diagonal for factor, matrix in terms], axis=0)

    @cached_property
    def row_sizes(self) -> Array:  # type: ignore[override]
        return np.max([abs(factor) * matrix.row_sizes for factor, matrix in self._terms], axis=0)

    @cached_property
    def is_symmetric(self) -> bool:  # type: ignore[override]
        return all(matrix.is_symmetric for _, matrix in self._terms)

    def __matmul__(self, X: Array) -> Array:
        return np.sum([factor * (matrix @ X) for factor, matrix in self._terms], axis=0)

    def accurate_product(self, X: Array) -> Array:
        return np.sum([factor * matrix.accurate_product(X) for factor, matrix in self._terms], 0)

    def transposed(self) -> Combination:
        return Combination([(factor, matrix.transposed()) for factor, matrix in self._terms])


def assembled(terms: Sum) -> Matrix:
    """The sum of these multiples of local matrices."""
    parts = []
    for factor, matrix in terms:
        if factor:
            is_local = isinstance(matrix, LocalMatrix)
            entries = matrix.entries if is_local else scipy.sparse.diags_array(matrix.diagonal)  # type: ignore[attr-defined]
            parts.append(factor * entries)
    return sum(parts[1:], parts[0])
