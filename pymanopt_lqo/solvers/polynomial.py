"""A model as  Σⱼ Aⱼ dʲq/dtʲ = fu:  what a projection asks of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._common import Array
from .factorizations import Solve


class Coefficient(Protocol):
    def __matmul__(self, X: Array, /) -> Array: ...

    @property
    def T(self) -> "Coefficient": ...


class Identity:
    """A ``Coefficient`` that costs nothing."""

    def __matmul__(self, X: Array) -> Array:
        return X

    @property
    def T(self) -> "Identity":
        return self


@dataclass(frozen=True)
class Blend:
    """A ``Coefficient`` that is also Σⱼ shares[j] Aⱼ, of the others. Their products can serve."""

    matrix: Coefficient
    shares: tuple[float, ...]

    def __matmul__(self, X: Array) -> Array:
        return self.matrix @ X

    @property
    def T(self) -> Coefficient:
        return self.matrix.T


@dataclass(frozen=True)
class Polynomial:
    """(−A, E) with x = q, or a structure's (stiffness, damping, mass) with x = (q, q').

    Attributes:
        coefficients: The Aⱼ, whose products take care of cancellation.
        times_mass: A plain product with the last of them.
        load: f.
        diagonals: The sizes of the first and the last one's rows.
        symmetric: Whether each of them is.
        factorize: From a shift p and a tolerance to solves with Σ pʲAⱼ.
    """

    coefficients: tuple[Coefficient, ...]
    times_mass: Callable[[Array], Array]
    load: Array
    diagonals: tuple[Array, Array]
    symmetric: tuple[bool, ...]
    factorize: Callable[[complex, float], Solve]

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def mixing(self) -> Array:
        """Row j makes Aⱼ from all coefficients."""
        rows = zip(self.coefficients, np.eye(len(self.coefficients)))
        return np.array([A.shares if isinstance(A, Blend) else own for A, own in rows])

    @property
    def needed(self) -> list[int]:
        """The j whose products with Aⱼ give those with all, through ``mixing``."""
        return np.flatnonzero(self.mixing.any(axis=0)).tolist()

    def weights(self, total: Callable[[Array], Array]) -> Array:
        """A positive diagonal mass, for lengths in any units. A massless row gets a typical one."""
        stiffnesses, masses = map(abs, self.diagonals)
        both = (stiffnesses > 0) & (masses > 0)
        logs, count = total(np.array([np.log(masses[both] / stiffnesses[both]).sum(), both.sum()]))
        weights = np.where(masses > 0, masses, stiffnesses * np.exp(logs / max(count, 1)))
        return np.where(weights > 0, weights, 1.0)[:, None]
