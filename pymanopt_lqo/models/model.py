"""All that a surrogate asks of a large model:  S(s) q = fu,  with S(s) = Σⱼ φⱼ(s) Aⱼ."""

from __future__ import annotations

import abc
import enum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._common import Array
from ..solvers.matrix import LargeMatrix
from ..solvers.processes import Processes
from ..solvers.solver import Solve, Solver, Sum
from .forms import Forms

if TYPE_CHECKING:
    from .first_order import FirstOrderModel


class Term(NamedTuple):
    """φ(s) · matrix, where φ has these coefficients, the lowest power first."""

    coefficients: tuple[float, ...]
    matrix: LargeMatrix

    def factor(self, s: complex | Array) -> Any:
        return sum(c * s**power for power, c in enumerate(self.coefficients))


class Outputs(NamedTuple):
    """On the state, which for a structure is q above sq: the owned rows of C', and the Mᵢ."""

    C_transposed: Array
    M: Forms


class Stability(enum.Enum):
    DISSIPATIVE = "an energy cannot grow, so every Galerkin projection keeps its poles"
    STABLE = "proved in another way"
    FREE = "a structure with rigid-body modes"
    UNKNOWN = "the poles must be watched"


class LargeModel(abc.ABC):
    """A first-order system or a structure, on one process or on many.

    Attributes:
        terms: The stiffness, or A, comes first. The mass, or E, comes last.
        loads: The owned rows of f.
        degree: The highest power of s. The state has as many blocks.
        source: Another model whose factorizations serve this one, if there is one.
        has_constraints: Whether a singular E has not been dealt with, as in a band.
    """

    source: LargeModel | None = None
    has_constraints = False

    def __init__(
        self,
        terms: tuple[Term, ...],
        loads: Array,
        outputs: Outputs,
        solver: Solver,
        processes: Processes,
    ) -> None:
        self.terms, self.loads, self.outputs = terms, loads, outputs
        self.solver, self.processes = solver, processes
        self.degree, self.mass = len(terms[0].coefficients) - 1, terms[-1].matrix
        self._latest: tuple[complex, float, Solve] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_latest": None}  # factors cannot be pickled

    @cached_property
    def size(self) -> int:
        """The number of states on all processes together."""
        return self.degree * int(self.processes.total(np.array([len(self.loads)], float)).item())

    @cached_property
    def stability(self) -> Stability:
        """What a cheap proof shows."""
        return Stability.UNKNOWN

    @abc.abstractmethod
    def first_order(self) -> FirstOrderModel:
        """The same model as E x' = Ax + Bu, with the same solver."""

    def at(self, shift: complex) -> Sum:
        return [(term.factor(shift), term.matrix) for term in self.terms]

    def factorize(self, shift: complex, tolerance: float) -> Solve:
        """Solves with S(shift). The latest factorization is kept, and only that."""
        latest = self._latest
        if (
            latest is None
            or latest[0] != shift
            or not (self.solver.is_exact or latest[1] <= tolerance)
        ):
            self._latest = latest = None
            self._latest = latest = shift, tolerance, self.new_factorization(shift, tolerance)
        return latest[2]

    def new_factorization(self, shift: complex, tolerance: float) -> Solve:
        return self.solver.factorize(self.at(shift), tolerance)

    def release(self) -> None:
        self._latest = None
        (self.source or self.solver).release()


def lumped_weights(K: LargeMatrix, mass: LargeMatrix, processes: Processes) -> Array:
    """A positive diagonal mass, for lengths in any units. A massless row gets a typical one."""
    stiffnesses, masses = (abs(X.diagonal) if X.is_symmetric else X.row_sizes for X in (K, mass))
    both = (stiffnesses > 0) & (masses > 0)
    logs = np.log(masses[both] / stiffnesses[both])
    total, count = processes.total(np.array([logs.sum(), len(logs)]))
    typical = stiffnesses * np.exp(total / max(count, 1))
    weights = np.where(masses > 0, masses, typical)
    return np.where(weights > 0, weights, 1.0)
