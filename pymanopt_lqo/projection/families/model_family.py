"""The models  S(s, p) = Σⱼ θⱼ(p) φⱼ(s) Aⱼ,  whose loads and outputs are such sums too.

All the constants of a family, side by side, are one ``Model``: its stack. So a family is projected
as any model is, and its members are models again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..._common import Array, Matrix
from ..._matrices import dense, scaled_rows, stacked
from ...linalg.forms import QuadraticForms
from ...linalg.sparse.matrix import LargeMatrix, LocalMatrix, assembled
from ...linalg.sparse.processes import Processes
from ...linalg.sparse.solver import Solver
from ..damping import Damping, amount_at, with_part
from ..model import Model, Role, Term, structure_terms
from ..outputs import Outputs
from ..parameters import Values, Varying
from .box import Box


@dataclass(frozen=True)
class VaryingOutputs:
    """``Outputs``, with the fields of their ``QuadraticForms`` in place of M."""

    C: Varying
    whole: tuple[Varying, ...]
    rows: Varying
    is_factor: Array
    D: Varying
    places: tuple[int, ...]
    blocks: int = 1
    influence: Varying | None = None
    processes: Processes = Processes()

    @property
    def height(self) -> int:
        """The rows of each factor."""
        return self.rows.shape[0] // max(int(self.is_factor.sum()), 1)

    def at(self, values: Values) -> Outputs:
        C = self.C.at(values)
        influence = None if self.influence is None else self.influence.at(values)
        whole = QuadraticForms.of([x.at(values) for x in self.whole], C.shape[1]).whole
        M = QuadraticForms(whole, self.rows.at(values), self.is_factor)
        return Outputs(C, M, self.D.at(values), self.places, self.blocks, influence, self.processes)

    def stack(self) -> Outputs:
        """Every term as an output of its own.

        D starts at zero, so after a projection it holds only what the basis misses of a base
        motion.
        """
        C, rows = (stacked(list(x.terms.values())) for x in (self.C, self.rows))
        whole = QuadraticForms.of(
            [x for M in self.whole for x in M.terms.values()], C.shape[1]
        ).whole
        is_factor = np.repeat(
            [False, True], [len(whole), self.is_factor.sum() * len(self.rows.terms)]
        )
        influence = None if self.influence is None else np.hstack([*self.influence.terms.values()])
        D = np.zeros((C.shape[0], 0 if influence is None else influence.shape[1]))
        M = QuadraticForms(whole, rows, is_factor)
        return Outputs(C, M, D, (0,) * len(M), self.blocks, influence, self.processes)

    def on(self, stack: Outputs) -> VaryingOutputs:
        """From a projection of the stack."""
        forms, D, influence = iter(cast(Array, stack.M.whole)), self.D, self.influence
        if influence is not None:
            for monomial, missed in _split(self.C, stack.D, 0).terms.items():
                weight = Varying({monomial: 1.0}, self.C.parameters.values())
                D = D + weight * _split(influence, missed, 1)
            influence = _split(influence, stack.influence, 1)
        C, rows = _split(self.C, stack.C, 0), _split(self.rows, stack.M.rows, 0)
        whole = tuple(M.with_constants(forms) for M in self.whole)
        return VaryingOutputs(
            C, whole, rows, self.is_factor, D, self.places, self.blocks, influence
        )

    def weighted(self, weights: Array) -> VaryingOutputs:
        """With each output multiplied by its weight."""
        own = weights[list(self.places)]
        roots = np.sqrt(own[self.is_factor]).repeat(self.height)
        return replace(
            self,
            C=self.C.map(lambda x: scaled_rows(x, weights)),
            D=self.D.map(lambda x: scaled_rows(x, weights)),
            whole=tuple(M * w for M, w in zip(self.whole, own[~self.is_factor].tolist())),
            rows=self.rows.map(lambda x: scaled_rows(x, roots)),
        )


@dataclass(frozen=True)
class ModelFamily:
    """A ``Model`` for each design in a box.

    Attributes:
        stiffness, mass: Sums of ``LargeMatrix`` terms. In first order they are −A and E.
        damping: The viscous one, or Rayleigh's α and β. It is None in first order.
        dampings: The other kinds. A ratio or a loss factor may vary, and a part is a sum.
    """

    box: Box
    stiffness: Varying
    mass: Varying
    damping: Varying | tuple[float, float] | None
    dampings: tuple[Damping, ...]
    loads: Varying
    outputs: VaryingOutputs

    @property
    def degree(self) -> int:
        return 1 if self.damping is None else 2

    @property
    def unknowns(self) -> int:
        """Those that this process owns."""
        return self.loads.shape[0]

    @property
    def centre(self) -> Values:
        return self.box.values(self.box.centre)

    def sums(self, values: Values) -> list[Term]:
        """A member's terms in the order of their roles, each still with a sum as its matrix."""
        K, mass, damping = (cast(Any, x) for x in (self.stiffness, self.mass, self.damping))
        if damping is None:
            return [Term(Role.STIFFNESS, K, (1, 0)), Term(Role.MASS, mass, (0, 1))]
        dampings = [amount_at(x, values) for x in self.dampings]
        terms = structure_terms(K, damping, mass, dampings, lambda part: part)
        return sorted(terms, key=lambda term: term.role)

    def terms(self, values: Values) -> list[Term]:
        """A member's terms, with one for each constant matrix of a sum."""
        return [
            replace(term, matrix=matrix, weight=weight)
            for term in self.sums(values)
            for weight, matrix in cast(Varying, term.matrix).weighted(values)
        ]

    def at(self, values: Values) -> Model:
        """A member of a family that one process holds."""
        terms = [
            replace(term, matrix=LocalMatrix(entries_at(cast(Varying, term.matrix), values)))
            for term in self.sums(values)
        ]
        member = Model(terms, self.loads.at(values), self.outputs.at(values))
        member.base_mass = None if self.outputs.influence is None else self._centre_mass
        return member

    @cached_property
    def _centre_mass(self) -> LargeMatrix:
        return LocalMatrix(entries_at(self.mass, self.centre))

    def stack(self, solver: Solver | None = None) -> Model:
        """One model with every term and every load of the family, weighted as at the centre."""
        loads = np.hstack(list(self.loads.terms.values()))
        return Model(self.terms(self.centre), loads, self.outputs.stack(), solver)

    def on(self, stack: Model) -> ModelFamily:
        """The family whose stack is this projection of ours."""
        matrices: Iterator[LargeMatrix] = (term.matrix for term in stack.terms)
        small = self.with_squares(lambda x: x.with_constants(matrices))
        loads = _split(self.loads, stack.loads, 1)
        return replace(small, loads=loads, outputs=self.outputs.on(stack.outputs))

    def project(self, V: Array) -> ModelFamily:
        """The Galerkin projection of every member, for a family that one process holds."""
        duals = None if self.outputs.influence is None else self.at(self.centre).base_duals(V)
        return self.on(self.stack().project(V, duals))

    def with_squares(self, change: Callable[[Varying], Varying]) -> ModelFamily:
        """With each square matrix changed, in the order of the roles."""
        stiffness = change(self.stiffness)
        damping = change(self.damping) if isinstance(self.damping, Varying) else self.damping
        dampings = tuple(with_part(x, change) for x in self.dampings)
        mass = change(self.mass)
        return replace(self, stiffness=stiffness, mass=mass, damping=damping, dampings=dampings)

    def weighted(self, weights: Array) -> ModelFamily:
        """With each output multiplied by its weight."""
        return (
            self if (weights == 1).all() else replace(self, outputs=self.outputs.weighted(weights))
        )


def entries(matrix: Varying) -> Varying:
    """The sum of NumPy's or SciPy's matrices, from that of local ones."""
    return matrix.map(lambda x: x.entries if isinstance(x, LocalMatrix) else assembled([(1.0, x)]))


def entries_at(matrix: Varying, values: Values) -> Matrix:
    return entries(matrix).at(values)


def _split(like: Varying, stack: Any, axis: int) -> Varying:
    return like.with_constants(np.split(dense(stack), len(like.terms), axis))
