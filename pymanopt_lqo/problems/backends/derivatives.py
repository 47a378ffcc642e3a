"""The derivatives of a function from arrays to a tuple of arrays, as functions of the same kind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from ..._common import Array

Function = Callable[..., Sequence[Any]]


@dataclass(frozen=True)
class PulledBack:
    """(x, w) ↦ the gradient in x of Σ wᵢ · function(x)ᵢ, where x is ``count`` arrays."""

    function: Function
    count: int

    def __call__(self, *arrays: Array) -> Sequence[Array]:
        def weighted(point: Sequence[Array]) -> float:
            terms = (anp.sum(w * y) for w, y in zip(arrays[self.count :], self.function(*point)))
            # Without the last term, autograd would warn about a function that is constant.
            return sum(terms) + 0 * anp.sum(point[0])

        return tuple(autograd.grad(weighted)(arrays[: self.count]))


@dataclass(frozen=True)
class PushedForward:
    """(x, dx) ↦ the change of function(x). It is the transpose of the linear map from w."""

    function: Function
    count: int

    def __call__(self, *arrays: Array) -> Sequence[Array]:
        point, changes = arrays[: self.count], arrays[self.count :]
        zeros = [np.zeros(np.shape(y)) for y in self.function(*map(getval, point))]
        pulled = PulledBack(self.function, self.count)
        return PulledBack(lambda *w: pulled(*point, *w), len(zeros))(*zeros, *changes)
