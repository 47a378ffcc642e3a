"""All that a surrogate asks of a large model:  S(s) q = fu,  with S(s) = Σⱼ φⱼ(s) Aⱼ."""

from __future__ import annotations

import abc
import copy
import enum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._common import Array
from ..linalg.forms import Forms
from ..linalg.sparse.matrix import LargeMatrix
from ..linalg.sparse.processes import Processes
from ..linalg.sparse.solver import Solve, Solver, Sum
from .damping import Damping, ModalDamping, modulus_at

if TYPE_CHECKING:
    from .first_order import FirstOrderModel


class Term(NamedTuple):
    """φ(s) · matrix, where φ has these coefficients, the lowest power first, and these dampings.

    Modal damping has no such term. The mass's holds a stand-in, which serves to find a basis.
    """

    coefficients: tuple[float, ...]
    matrix: LargeMatrix
    dampings: tuple[Damping, ...] = ()

    def factor(self, s: complex | Array) -> Any:
        polynomial = sum(c * s**power for power, c in enumerate(self.coefficients))
        return sum((modulus_at(damping, s) for damping in self.dampings), polynomial)


class Outputs(NamedTuple):
    """On the state, which for a structure is q above sq: the owned rows of C', and the Mᵢ.

    With an ``influence``, they also act on a third block: the acceleration s²q + influence · u.
    """

    C_transposed: Array
    M: Forms
    influence: Array | None = None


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
        blocks: How many the outputs act on.
        modal_damping: A structure's, if it has any.
        is_sampled: Whether its projections are known only by their samples on the axis.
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
        self.blocks = self.degree + (outputs.influence is not None)
        dampings = [damping for term in terms for damping in term.dampings]
        self.modal_damping = next((x for x in dampings if isinstance(x, ModalDamping)), None)
        self.is_sampled = self.blocks > self.degree or len(dampings) > bool(self.modal_damping)
        self._latest: tuple[complex, float, Solve] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_latest": None}  # factors cannot be pickled

    @cached_property
    def size(self) -> int:
        """The number of states on all processes together."""
        return self.degree * int(self.processes.total(np.array([len(self.loads)], float)).item())

    @cached_property
    def squared_blocks(self) -> list[int]:
        """The blocks of the state that any Mᵢ acts on."""
        if self.blocks == 1:
            return [0]
        probes = np.kron(np.eye(self.blocks), self.processes.random_vector(len(self.loads)))
        return np.flatnonzero(
            self.processes.total(abs(self.outputs.M @ probes).sum(axis=(0, 1)))
        ).tolist()

    @cached_property
    def stability(self) -> Stability:
        """What a cheap proof shows."""
        return Stability.UNKNOWN

    @abc.abstractmethod
    def first_order(self) -> FirstOrderModel:
        """The same model as E x' = Ax + Bu, with the same solver."""

    def with_outputs(self, outputs: Outputs) -> LargeModel:
        """It takes over the latest factorization."""
        twin = copy.copy(self)
        twin.outputs, twin._latest, self._latest = outputs, self._latest, None
        return twin

    def at_rest(self) -> FirstOrderModel:
        """One with the same steady state."""
        return self.first_order()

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
