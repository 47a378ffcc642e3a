"""A family as plain data, and the ways from there to a member and to the affine models."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._matrices import dense, is_symmetric, symmetric_part, working_form
from ...linalg.forms import QuadraticForms, SumOfSquares
from ...linalg.sparse.matrix import Identity, LocalMatrix
from ...projection.damping import Damping, amount_at, with_part
from ...projection.families.box import Box
from ...projection.families.model_family import ModelFamily, VaryingOutputs, entries
from ...projection.focus.focus import Focus
from ...projection.local.second_order import SecondOrder
from ...projection.parameters import Values, Varying, termwise
from ..checks import with_outputs
from ..structure import checked_dynamics
from ..system import LQOSystem, users_system, with_fields


class FamilyMatrices(NamedTuple):
    """``SystemMatrices``, with a sum for each matrix.

    Attributes:
        stiffness, mass: In first order they are −A and E, and None is the identity.
        damping: The viscous one. It is None in first order.
        dampings: The other kinds. A ratio or a loss factor may vary, and a part is a sum.
        M: For each of the ``places`` a sum, or a ``SumOfSquares`` whose rows are one.
    """

    box: Box
    stiffness: Varying
    mass: Varying | None
    damping: Varying | None
    dampings: tuple[Damping, ...]
    loads: Varying
    C: Varying
    M: tuple[Any, ...]
    D: Varying
    places: tuple[int, ...]
    names: tuple[str, ...]
    dt: float | None = None
    influence: Varying | None = None
    focus: Focus | None = None

    @property
    def degree(self) -> int:
        return 1 if self.damping is None else 2

    def map(self, change: Callable[[Varying], Any]) -> FamilyMatrices:
        """With each sum of matrices changed."""
        sums = {name: change(x) for name, x in self._asdict().items() if isinstance(x, Varying)}
        M = [
            SumOfSquares(change(x.rows)) if isinstance(x, SumOfSquares) else change(x)
            for x in self.M
        ]
        dampings = tuple(with_part(x, change) for x in self.dampings)
        return self._replace(**sums, M=tuple(M), dampings=dampings)

    def with_dense_terms(self) -> FamilyMatrices:
        """For a small family. A term may be sparse or an operator."""
        return self.map(lambda x: x.map(lambda term: term @ np.eye(term.shape[1])))

    def member(self, values: Values) -> LQOSystem:
        """It goes through the checks that any system's matrices get."""
        own: Any = self.map(lambda x: x.at(values))
        given = dict(zip(self.places, own.M))
        forms = [given.get(i) for i in range(len(self.names))]
        if self.degree == 1:
            system = LQOSystem(-own.stiffness, own.loads, own.C, forms, own.mass, own.D, self.dt)
            return with_fields(system, names=self.names, focus=self.focus)
        damping = [own.damping, *(amount_at(x, values) for x in own.dampings)]
        dynamics, B, _ = checked_dynamics(own.mass, damping, own.stiffness, [own.loads], "loads")
        matrices = with_outputs(dynamics, B, own.C, forms, own.D, self.C.shape[1])
        return users_system(
            matrices._replace(names=self.names, influence=own.influence, focus=self.focus)
        )

    def model(self) -> ModelFamily:
        """On this process."""
        n, width = self.loads.shape[0], self.C.shape[1]
        is_factor = np.array([isinstance(x, SumOfSquares) for x in self.M], bool)
        rows = termwise(
            lambda factors: QuadraticForms.of(list(map(SumOfSquares, factors)), width).rows,
            [x.rows for x in self.M if isinstance(x, SumOfSquares)],
        )
        whole = tuple(x for x in self.M if isinstance(x, Varying))
        outputs = VaryingOutputs(
            self.C, whole, rows, is_factor, self.D, self.places, width // n, self.influence
        )
        mass = _local(self.mass) if self.mass else Varying.of(Identity(n))
        damping = self.damping and (self._rayleigh() or _local(self.damping))
        dampings = tuple(with_part(x, _local) for x in self.dampings)
        return ModelFamily(
            self.box, _local(self.stiffness), mass, damping, dampings, self.loads, outputs
        )

    def _rayleigh(self) -> tuple[float, float] | None:
        """α and β, if they are the same for all members. The damping then takes no products."""
        sums: Any = self.stiffness, self.damping, self.mass
        designs = self.box.generic, self.box.values(next(self.box.spread(0)))
        first, second = (SecondOrder(*(x.at(values) for x in sums)).rayleigh for values in designs)
        is_same = np.allclose(first[:2], second[:2], rtol=1e-10, atol=0)
        return first[:2] if first.is_all and second.is_all and is_same else None

    @classmethod
    def of_projection(cls, small: ModelFamily, names: tuple[str, ...]) -> FamilyMatrices:
        """A constant E must be the identity."""
        K, mass, outputs = entries(small.stiffness), entries(small.mass), small.outputs
        if isinstance(small.damping, tuple):
            parts = [c * x for c, x in zip(small.damping, (mass, K)) if c]
            damping: Varying | None = sum(parts, Varying.of(0 * K.first))
        else:
            damping = small.damping and entries(small.damping).map(_without_skew_rounding)
        whole, h = iter(outputs.whole), outputs.height
        factors = (SumOfSquares(outputs.rows[i * h : (i + 1) * h]) for i in itertools.count())
        return cls(
            small.box,
            K,
            None if small.degree == 1 and mass.is_constant else mass,
            damping,
            tuple(with_part(x, entries) for x in small.dampings),
            small.loads,
            outputs.C.map(dense),
            tuple(next(factors if x else whole) for x in outputs.is_factor),
            outputs.D,
            outputs.places,
            names,
            influence=outputs.influence,
        )


def _local(matrix: Varying) -> Varying:
    return matrix.map(lambda x: LocalMatrix(working_form(x)))


def _without_skew_rounding(damping: np.ndarray) -> np.ndarray:
    return symmetric_part(damping) if is_symmetric(damping, 1e-9) else damping
