"""What constraints and unstable poles share: x = Vz + Ls, where z is kept and s is reduced.

The quadratic output then has the cross term 2 z'V'M L s. So s gets the extra linear outputs
V'ML, weighted by the size of z, and the reduced ones give that term back.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..._matrices import bordered, dense, symmetric_part
from ..analysis import Analysis, SystemMatrices

# A product this far below its terms is taken to be zero.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Split:
    """The outputs' part of such a split.

    Attributes:
        V: n × k.
        L: n × the states of s, or None for the identity.
        weight: k × k, on the left of the extra outputs.
        C, M: The outputs on z alone: CV and the stack of V'MᵢV.
        crossing: The stack of V'MᵢL.
    """

    V: Array
    L: Array | None
    weight: Array
    C: Array
    M: Array
    crossing: Array

    @classmethod
    def of(cls, outer: Analysis, V: Array, L: Array | None, weight: Array) -> Split:
        MV = outer.accurate_forms @ V
        crossing = MV.swapaxes(1, 2) if L is None else MV.swapaxes(1, 2) @ L
        return cls(V, L, weight, outer.matrices.C @ V, symmetric_part(V.T @ MV), crossing)

    def inner(self, outer: Analysis, ode: SystemMatrices) -> SystemMatrices:
        """``ode``, with the outputs on s. There are k more for each one, in their order."""
        C, M, p = outer.matrices.C, outer.matrices.M, len(outer.matrices.D)
        if self.L is not None:
            C, M = C @ self.L, tuple(symmetric_part(outer.accurate_forms.between(self.L, self.L)))
        if self.crossing.any():
            extra = np.zeros((max(ode.places) + 1, *self.crossing.shape[1:]))
            extra[list(ode.places)] = self.weight @ self.crossing
            C = np.vstack([dense(C), *extra])
        return ode._replace(C=C, M=M, D=np.pad(outer.matrices.D, ((0, C.shape[0] - p), (0, 0))))

    def outputs(self, model: SystemMatrices) -> SystemMatrices:
        """The model of s with the outputs on (s, z)."""
        p, (k, r) = len(self.C), (len(self.weight), len(model.A))
        crossing = np.zeros((len(self.M), k, r))
        if len(model.C) > p:
            extra = model.C[p:].reshape((len(model.C) - p) // k, k, r)
            crossing = np.linalg.solve(self.weight, extra[list(model.places)])
        M = tuple(
            bordered(old @ np.eye(r), across.T, new)
            for old, across, new in zip(model.M, crossing, self.M)
        )
        return model._replace(C=np.hstack([model.C[:p], self.C]), M=M, D=model.D[:p])

    def lift(self, basis: Array) -> Array:
        return basis if self.L is None else self.L @ basis
