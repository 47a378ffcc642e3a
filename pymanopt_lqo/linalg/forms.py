"""The matrices Mᵢ of the quadratic outputs. One that is given by its rows stays a factor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._common import EPS, Array, Matrix, Operator
from .._matrices import dense, scaled_rows, symmetric_part, working_form
from .dense.resolvent import times_samples
from .sparse.matrix import LocalMatrix

_CHUNK = 1e6  # entries of the products at a time
# The largest factor that ``as_squares`` looks for: enough for the stress at one point. More rows
# would slow every factor down, since all are filled up with zeros to the same height.
_MOST_ROWS, _MOST_UNKNOWNS = 6, 500


class Forms(Protocol):
    """Symmetric matrices Mᵢ with (M @ X)[i] = Mᵢ X, as a 3-D array has them. There may be none."""

    def __len__(self) -> int: ...

    def __matmul__(self, X: Array, /) -> Array: ...


class SumOfSquares(LinearOperator):
    """The form x'Mx = ‖Fx‖², held by the few ``rows`` of F.

    M = F'F would take more memory, and would round away a small Fx beside a large x. In a family,
    the rows are a sum that depends on parameters.
    """

    def __init__(self, rows: Any) -> None:
        super().__init__(float, (rows.shape[1],) * 2)
        self.rows = rows

    def _matmat(self, X: Array) -> Array:
        return self.rows.T @ (self.rows @ X)

    def _adjoint(self) -> SumOfSquares:
        return self

    def matrix(self) -> Matrix:
        product = self.rows.T @ self.rows
        return scipy.sparse.csr_array(product) if scipy.sparse.issparse(product) else product


def as_squares(M: Operator) -> Operator:
    """M as a ``SumOfSquares``, if it is a singular sum of a few squares to within its rounding.

    Forming F'F, as a saved file has it, blurs the motions that F does not see. Cholesky's method
    with pivoting finds such an F again.
    """
    if isinstance(M, LinearOperator):
        return M
    unknowns = np.flatnonzero(M.diagonal() > 0)
    if not 1 < len(unknowns) <= _MOST_UNKNOWNS:
        return M
    block = dense(M[unknowns][:, unknowns])
    if np.count_nonzero(block) < (M != 0).sum():
        return M
    roots, noise = np.sqrt(block.diagonal()), 100 * EPS
    scaled = block / roots / roots[:, None]
    R, pivots, rank, _ = lapack.dpstrf(scaled, noise)
    F = np.triu(R[:rank])[:, pivots.argsort()]
    if rank > min(_MOST_ROWS, len(unknowns) - 1) or abs(F.T @ F - scaled).max() > 2 * noise:
        return M
    places = np.tile(unknowns, rank), len(unknowns) * np.arange(rank + 1)
    return SumOfSquares(scipy.sparse.csr_array(((F * roots).ravel(), *places), (rank, M.shape[1])))


def congruent(M: Operator, T: Operator) -> Operator:
    """T'MT, as the same kind of form as M wherever T is a matrix."""
    if isinstance(M, SumOfSquares) and not isinstance(T, LinearOperator):
        return SumOfSquares(M.rows @ T)
    if isinstance(M, LinearOperator) or isinstance(T, LinearOperator):
        return aslinearoperator(T).T @ aslinearoperator(M) @ aslinearoperator(T)
    return T.T @ M @ T


def multiple(M: Operator, weight: float) -> Operator:
    """weight · M, for a positive weight."""
    return SumOfSquares(weight**0.5 * M.rows) if isinstance(M, SumOfSquares) else M * weight


@dataclass(frozen=True)
class _Products:
    """``Forms`` from one function for each."""

    functions: Sequence[Callable[[Array], Array]]

    def __len__(self) -> int:
        return len(self.functions)

    def __matmul__(self, X: Array) -> Array:
        products = np.empty((len(self), *X.shape))
        for product, function in zip(products, self.functions):
            product[...] = function(X)
        return products


@dataclass(frozen=True)
class _Weighted:
    """``Forms`` that are multiples of others."""

    forms: Forms
    weights: Array

    def __len__(self) -> int:
        return len(self.forms)

    def __matmul__(self, X: Array) -> Array:
        return ((self.forms @ X).T * self.weights).T


@dataclass(frozen=True)
class QuadraticForms:
    """``Forms``, of which some are whole matrices and some are factors Fᵢ, with Mᵢ = Fᵢ'Fᵢ.

    Only ``@`` makes a long vector for each form. With many factors, use the other methods.

    Attributes:
        whole: The forms that are no factors.
        rows: The factors, one below the other, each filled up with zeros to the same height.
        is_factor: Which of the two kinds each form is.
    """

    whole: Forms
    rows: Matrix
    is_factor: Array

    @classmethod
    def of(
        cls, matrices: Sequence[Operator], width: int, is_accurate: bool = False
    ) -> QuadraticForms:
        """``is_accurate`` suits the few products that a surrogate or a normal form rests on."""
        matrices = [as_squares(M) for M in matrices] if is_accurate else matrices
        is_factor = np.array([isinstance(M, SumOfSquares) for M in matrices], bool)
        whole = [_product_with(M, is_accurate) for M in matrices if not isinstance(M, SumOfSquares)]
        factors = [M.rows for M in matrices if isinstance(M, SumOfSquares)]
        return cls(_Products(whole), _stacked(factors, width), is_factor)

    @classmethod
    def without_factors(cls, forms: Forms, width: int) -> QuadraticForms:
        return cls(forms, np.zeros((0, width)), np.zeros(len(forms), bool))

    def __len__(self) -> int:
        return len(self.is_factor)

    def __matmul__(self, X: Array) -> Array:
        factors = self._by_factor(np.arange(self.rows.shape[0]))
        products = [self.rows[own].T @ (self.rows[own] @ X) for own in factors]
        return self._merged(self.whole @ X, np.reshape(products, (len(factors), *X.shape)))

    def summed(self, X: Array, weights: Array | None = None) -> Array:
        """Σ MᵢX; or Σ MᵢX diag(wᵢ), with a row of weights for each form."""
        w = np.ones((len(self), 1, 1)) if weights is None else weights[:, None]
        FX = (self._by_factor(self.rows @ X) * w[self.is_factor]).reshape(-1, X.shape[1])
        return (self.whole @ X * w[~self.is_factor]).sum(axis=0) + self.rows.T @ FX

    def combined(self, X: Array, G: Array) -> Array:
        """Σ MᵢXGᵢ, for a stack G."""
        FXG = self._by_factor(self.rows @ X) @ G[self.is_factor]
        whole = (self.whole @ X @ G[~self.is_factor]).sum(axis=0)
        return whole + self.rows.T @ FXG.reshape(-1, G.shape[2])

    def between(self, U: Array, V: Array) -> Array:
        """The stack of U'MᵢV."""
        FU, FV = (self._by_factor(self.rows @ X) for X in (U, V))
        return self._merged(U.T @ (self.whole @ V), FU.swapaxes(1, 2) @ FV)

    def at(self, X: Array) -> Array:
        """X*MᵢX for each of k samples X, from an n × k × m array. It is k × forms × m × m."""
        X = np.ascontiguousarray(X)
        flat = X.reshape(len(X), -1)
        MX = np.ascontiguousarray(self.whole @ flat.view(float)).view(X.dtype)
        FX = self._by_factor(times_samples(self.rows, X))
        MX = MX.reshape(len(MX), *X.shape)
        whole, squares = (_hermitian_products(*pair) for pair in ((X[None], MX), (FX, FX)))
        return self._merged(whole, squares).swapaxes(0, 1)

    def values(self, X: Array) -> Array:
        """x*Mᵢx for each column x, with one row for each form."""
        size = (len(self.whole) * len(X) + self.rows.shape[0]) * X.shape[1]
        parts = np.array_split(X, min(int(size / _CHUNK) + 1, X.shape[1]), axis=1)
        return np.vstack([self.at(x[:, :, None])[:, :, 0, 0].real for x in parts]).T

    def terms(self, sizes: Array, signs: Array) -> Array:
        """The stack of |X|'|Mᵢ||X|, roughly, from ``sizes`` = |X|.

        A form may be an operator, so random ``signs`` stand in for its absolute values.
        """
        F = self._by_factor(abs(self.rows) @ sizes)
        return self._merged(sizes.T @ abs(self.whole @ (signs * sizes)), F.swapaxes(1, 2) @ F)

    def on(self, V: Array) -> QuadraticForms:
        """The forms V'MᵢV."""
        return replace(self, whole=symmetric_part(V.T @ (self.whole @ V)), rows=self.rows @ V)

    def weighted(self, weights: Array) -> QuadraticForms:
        """Each form times its positive weight."""
        rows = scaled_rows(self.rows, np.sqrt(weights[self.is_factor]).repeat(self._height))
        return replace(self, whole=_Weighted(self.whole, weights[~self.is_factor]), rows=rows)

    def stack(self) -> Array:
        """Small forms as a 3-D array."""
        F = self._by_factor(dense(self.rows))
        return self._merged(self._whole_stack(), F.swapaxes(1, 2) @ F)

    def separate(self) -> tuple[Operator, ...]:
        """Small forms, one by one."""
        whole, factors = iter(self._whole_stack()), iter(self._by_factor(dense(self.rows)))
        return tuple(
            SumOfSquares(next(factors).copy()) if x else next(whole).copy() for x in self.is_factor
        )

    def _whole_stack(self) -> Array:
        if isinstance(self.whole, np.ndarray):
            return self.whole
        return symmetric_part(self.whole @ np.eye(self.rows.shape[1]))

    @property
    def _height(self) -> int:
        return self.rows.shape[0] // max(int(self.is_factor.sum()), 1)

    def _by_factor(self, X: Array) -> Array:
        """An array with one entry for each of the ``rows``, as a stack with one for each factor."""
        return X.reshape(int(self.is_factor.sum()), self._height, *X.shape[1:])

    def _merged(self, of_whole: Array, of_factors: Array) -> Array:
        if not len(of_factors):
            return of_whole
        both = np.empty((len(self), *of_factors.shape[1:]), of_factors.dtype)
        both[~self.is_factor], both[self.is_factor] = of_whole, of_factors
        return both


def _hermitian_products(X: Array, Y: Array) -> Array:
    """X*Y for each form and sample, from forms × n × k × m arrays."""
    if X.shape[-1] == 1:
        return (X.conj() * Y).sum(axis=1)[..., None]
    return X.conj().transpose(0, 2, 3, 1) @ Y.transpose(0, 2, 1, 3)


def _product_with(M: Operator, is_accurate: bool) -> Callable[[Array], Array]:
    if isinstance(M, LinearOperator):
        return M.__matmul__
    return LocalMatrix(working_form(M)).accurate_product if is_accurate else working_form(M).dot


def _stacked(factors: list[Matrix], width: int) -> Matrix:
    if not factors:
        return np.zeros((0, width))
    heights = np.array([F.shape[0] for F in factors])
    rows = scipy.sparse.vstack(
        [F if scipy.sparse.issparse(F) else scipy.sparse.csr_array(F) for F in factors],
        format="csr",
    )
    is_given = (np.arange(heights.max()) < heights[:, None]).ravel()
    spread = scipy.sparse.eye_array(len(is_given), format="csr")[:, is_given]
    return working_form(scipy.sparse.csr_array(spread @ rows))
