"""The matrices of the quadratic outputs, which act as one 3-D array."""

from typing import Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._common import Array, Operator
from .._matrices import working_form
from .sparse.matrix import LocalMatrix


class Forms(Protocol):
    """Symmetric matrices Mᵢ with (M @ X)[i] = Mᵢ X. There may be none."""

    def __len__(self) -> int: ...

    def __matmul__(self, X: Array, /) -> Array: ...


class WeightedForms:
    """``Forms`` that are multiples of others."""

    def __init__(self, forms: Forms, weights: Array) -> None:
        self._forms, self._weights = forms, weights

    def __len__(self) -> int:
        return len(self._forms)

    def __matmul__(self, X: Array) -> Array:
        return ((self._forms @ X).T * self._weights).T


class QuadraticForms:
    """``Forms`` from separate matrices.

    ``is_accurate`` suits the few products that a surrogate or a normal form rests on.
    """

    def __init__(self, matrices: tuple[Operator, ...], is_accurate: bool = False) -> None:
        working = [M if isinstance(M, LinearOperator) else working_form(M) for M in matrices]
        self._products = [
            LocalMatrix(M).accurate_product
            if is_accurate and not isinstance(M, LinearOperator)
            else M.__matmul__
            for M in working
        ]

    def __len__(self) -> int:
        return len(self._products)

    def __matmul__(self, X: Array) -> Array:
        products = np.empty((len(self), *X.shape))
        for product, times in zip(products, self._products):
            product[...] = times(X)
        return products
