"""A pair of matrices with the arithmetic that Pymanopt's optimizers apply to tangent vectors."""

from __future__ import annotations

from typing import Any

from .._common import Array


class TangentPair(tuple):
    """Two arrays that add and scale together."""

    # Makes NumPy scalars defer to __rmul__ rather than broadcast over the pair.
    __array_ufunc__ = None

    def __new__(cls, first: Array, second: Array) -> TangentPair:
        return super().__new__(cls, (first, second))

    def __getnewargs__(self) -> tuple[Array, ...]:
        return tuple(self)

    def __add__(self, other: Any) -> TangentPair:
        return TangentPair(self[0] + other[0], self[1] + other[1])

    def __sub__(self, other: Any) -> TangentPair:
        return TangentPair(self[0] - other[0], self[1] - other[1])

    def __mul__(self, scalar: Any) -> TangentPair:
        return TangentPair(scalar * self[0], scalar * self[1])

    __rmul__ = __mul__

    def __truediv__(self, scalar: Any) -> TangentPair:
        return TangentPair(self[0] / scalar, self[1] / scalar)

    def __neg__(self) -> TangentPair:
        return TangentPair(-self[0], -self[1])
